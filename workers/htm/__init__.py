"""Hierarchical Temporal Memory. Knows nothing of ECG."""
