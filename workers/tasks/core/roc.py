"""How well scores rank positives above negatives, over all thresholds."""

import numpy as np


def measure_auroc(scores: np.ndarray, positive: np.ndarray) -> float | None:
    """The chance that a positive scores above a negative. A tie counts half."""
    negatives, positives = np.sort(scores[~positive]), scores[positive]
    if not (len(negatives) and len(positives)):
        return None
    below, upto = np.searchsorted(negatives, positives), np.searchsorted(negatives, positives, "right")
    return float((below + upto).mean() / (2 * len(negatives)))


def find_threshold(scores: np.ndarray, positive: np.ndarray, false_alarms: float) -> float:
    """The lowest score that no more than this share of the negatives reach; infinite if there is none."""
    negatives = np.sort(scores[~positive])
    bar = negatives[-1 - int(false_alarms * len(negatives))] if len(negatives) else -np.inf
    return float(scores[scores > bar].min(initial=np.inf))


def count_errors(scores: np.ndarray, positive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count the false alarms and the positives not found at every threshold, from the lowest up."""
    thresholds = np.append(np.unique(scores[np.isfinite(scores)]), np.inf)
    negatives, positives = np.sort(scores[~positive]), np.sort(scores[positive])
    return len(negatives) - np.searchsorted(negatives, thresholds), np.searchsorted(positives, thresholds)


def measure_eer(scores: np.ndarray, positive: np.ndarray) -> float | None:
    """The equal error rate: the share of false alarms where it equals the share of positives not found."""
    if positive.all() or not positive.any():
        return None
    false_positives, false_negatives = count_errors(scores, positive)
    alarms, misses = false_positives / (~positive).sum(), false_negatives / positive.sum()
    # Tied scores make the errors jump, so draw a line between the thresholds on either side of the crossing.
    return float(np.interp(0, misses - alarms, (misses + alarms) / 2))
