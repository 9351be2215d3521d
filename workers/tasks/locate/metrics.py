"""Scores of found beats, from the predictions of `sliding`."""

import math
from typing import Any

import numpy as np

from workers.tasks.core.confusions import divide, score_confusions
from workers.tasks.core.predictions import Predictions, Scoring, count_confusions_by_subject
from workers.tasks.core.split import Subjects
from workers.tasks.intervals import bootstrap
from workers.tasks.locate.settings import CLASSES, NO_BEAT
from workers.tasks.per_subject import count_ratio, score_rows

SLIDING_LABELS = ["N", "A", "no beat", "other beat"]


def measure_sliding(predictions: Predictions, subjects: Subjects, plain: bool = False) -> dict[str, Any]:
    """Finding is scored on reference beats of every type, and labelling on N and A."""
    counts = count_confusions_by_subject(predictions, subjects, len(SLIDING_LABELS))
    total = counts.sum(axis=0)
    hit, missed, false = _count_finds(total)
    known = total[:NO_BEAT]
    return {
        "beats": hit + missed,
        "missed_beats": missed,
        "false_beats": false,
        "sensitivity": divide(hit, hit + missed),
        "positive_predictivity": divide(hit, hit + false),
        "f1": _measure_f1(total) if hit else 0.0,
        "interval": bootstrap(score_rows(_count_f1(predictions, subjects), "ratio"), len(subjects), plain),
        "sensitivity_n_a": divide(int(known[:, :NO_BEAT].sum()), int(known.sum())),
        "label_f1": score_confusions(total, CLASSES[:NO_BEAT])["f1"],
    }


def _count_f1(predictions: Predictions, subjects: Subjects) -> np.ndarray:
    """Return each subject's share of the F1's numerator and denominator."""
    counts = count_confusions_by_subject(predictions, subjects, len(SLIDING_LABELS))
    hit, missed, false = np.array([_count_finds(total) for total in counts]).T
    return count_ratio(2 * hit, 2 * hit + missed + false)


FINDING_F1 = Scoring("ratio", _count_f1)


def _count_finds(total: np.ndarray) -> tuple[int, int, int]:
    missed, false = int(total[:, NO_BEAT].sum()), int(total[NO_BEAT].sum())
    return int(total.sum()) - missed - false, missed, false


def _measure_f1(total: np.ndarray) -> float:
    hit, missed, false = _count_finds(total)
    return 2 * hit / (2 * hit + missed + false) if total.any() else math.nan
