"""Users' own parts: baselines, encoders, readers and tasks. What is stored names them, and holds no code."""
