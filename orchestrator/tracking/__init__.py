"""Recording sweeps in the journal and in MLflow, and reading them back."""
