"""Identification: whose heartbeat is this?"""
