"""Finding beats with a classifier of windows (Bazan 2017)."""
