"""Running trials: one in this process, or a whole sweep on Ray."""
