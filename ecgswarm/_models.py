"""Saved models, as the Python API offers them."""

from workers.tasks.anomaly.detector import AnomalyDetector
from workers.tasks.models import load_model

__all__ = ["AnomalyDetector", "load_model"]
