"""The live monitor: where its samples come from, and where its beats and alerts go."""

DEFAULT_PATIENCE = 3.0  # Seconds for which a sensor may be silent: as long as the detector waits for a beat.
