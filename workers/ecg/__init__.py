"""Reading and processing ECG. Knows nothing of HTM."""
