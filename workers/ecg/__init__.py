"""Reading and processing ECG. Knows nothing of HTM."""

# Part of every store key. Raise it whenever reading or beat detection changes results.
VERSION = 6
