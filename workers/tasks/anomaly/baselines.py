"""What the HTM's scores are compared with, on the same detected beats."""

import numpy as np

from workers.baselines.normal_range import score_normal_range
from workers.ecg.streaming.intervals import NORMAL_HIGH, NORMAL_LOW
from workers.files import Arrays
from workers.tasks.anomaly.encoding import scale_deviations
from workers.tasks.anomaly.settings import AnomalySettings

RUNNING_MEDIAN, NORMAL_RANGE = BASELINES = ("running_median", "normal_range")
WITHOUT_HTM = "without_htm"  # the mean of the scaled deviations: what the HTM is given, not what it learns


def score_baselines(settings: AnomalySettings, arrays: Arrays) -> dict[str, np.ndarray]:
    scores = {
        RUNNING_MEDIAN: arrays["running_median"],
        NORMAL_RANGE: score_normal_range(arrays["intervals"], NORMAL_LOW, NORMAL_HIGH),
        WITHOUT_HTM: scale_deviations(settings, arrays["deviations"]).mean(axis=1),
    }
    return {name: np.where(arrays["disturbed"], 0.0, values) for name, values in scores.items()}
