"""The commands, a module for each group. Heavy imports wait inside the command functions."""
