"""Prepared beats and ingested recordings: local files or MongoDB, behind one interface."""
