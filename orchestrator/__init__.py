"""Decides and records: command line, sweep files, search, cluster, tracking, report."""
