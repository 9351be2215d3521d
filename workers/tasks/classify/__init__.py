"""Arrhythmia classification: the AAMI class of each beat."""
