"""Streaming anomaly detection: a fresh HTM learns each recording as it goes, and scores every beat."""
