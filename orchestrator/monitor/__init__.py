"""The live monitor: where its samples come from, and where its beats and alerts go."""
