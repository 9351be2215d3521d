"""Computes: signals, HTM, stores, tasks and baselines."""
