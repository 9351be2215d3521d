"""What a report draws of the rhythm task, all on held-out subjects."""

from collections.abc import Mapping

import numpy as np

from workers.tasks.core.predictions import Predictions
from workers.tasks.outcome import Confusion, Lines
from workers.tasks.rhythm.episodes import find_episodes
from workers.tasks.rhythm.metrics import ScoredBeats
from workers.tasks.rhythm.truth import POSITIVE

_FALSE_ALARMS = np.geomspace(1e-3, 1, 80)
_SHOWN_BEATS = 600
_SMOOTHED_BEATS = 9
# Episodes are drawn as steps below the other lines. Each kind has a level for "no" and one for "yes".
_TRUE_LEVELS, _FOUND_LEVELS = (-0.25, -0.1), (-0.5, -0.35)


def draw_roc(models: Mapping[str, Predictions]) -> Lines:
    lines = {}
    for name, predictions in models.items():
        positive = predictions.truth == POSITIVE
        negatives, positives = np.sort(predictions.scores[~positive]), np.sort(predictions.scores[positive])
        bars = negatives[((1 - _FALSE_ALARMS) * (len(negatives) - 1)).astype(np.int64)]
        alarms, found = (1 - np.searchsorted(side, bars) / len(side) for side in (negatives, positives))
        lines[name] = (alarms.round(6).tolist(), found.round(5).tolist())
    return Lines(
        name="roc",
        title="ROC per beat",
        x_label="1 - specificity",
        y_label="Sensitivity",
        lines=lines,
        log_x=True,
    )


def draw_confusion(predictions: Predictions, labels: list[str], threshold: float) -> Confusion:
    counts = np.bincount(2 * predictions.truth + predictions.answers, minlength=4).reshape(2, 2)
    return Confusion(
        title=f"Beats at the threshold of {threshold:.3g}", labels=labels, counts=counts.tolist()
    )


def choose_example(beats: ScoredBeats) -> tuple[int, slice]:
    """Return a stretch's number and some of its rows, around the first start of a true episode, if any.

    No answer has a say in this, so the example flatters no model.
    """
    stretches = list(beats.list_stretches())
    for number, rows in enumerate(stretches):
        starts = find_episodes(beats.times[rows], beats.truth[rows] == POSITIVE)[:, 0]
        onsets = np.searchsorted(beats.times[rows], starts)
        if onsets.any():
            first = rows.start + max(int(onsets[onsets > 0][0]) - _SHOWN_BEATS // 3, 0)
            return number, slice(first, min(first + _SHOWN_BEATS, rows.stop))
    number = int(np.argmax(np.diff(beats.ends, prepend=0)))
    rows = stretches[number]
    return number, slice(rows.start, min(rows.start + _SHOWN_BEATS, rows.stop))


def draw_example(
    name: str, beats: ScoredBeats, model: Predictions, number: int, shown: slice, surprise: np.ndarray
) -> Lines:
    """`surprise` is that of the beats shown, and NaN if the model has no memory."""
    times, whole = beats.times[shown], list(beats.list_stretches())[number]

    def line(values: np.ndarray, kept: np.ndarray | slice = slice(None)) -> tuple[list[float], list[float]]:
        return times[kept].round(3).tolist(), values[kept].astype(np.float64).round(3).tolist()

    def mark_episodes(kinds: np.ndarray, levels: tuple[float, float]) -> np.ndarray:
        starts, stops = find_episodes(beats.times[whole], kinds[whole] == POSITIVE).T
        inside = np.searchsorted(starts, times, "right") > np.searchsorted(stops, times)
        return np.where(inside, levels[1], levels[0])

    lines = {"RR interval, s": line(beats.seconds[shown], beats.seconds[shown] > 0)}
    felt = ~np.isnan(surprise)
    if felt.any():
        sums, counts = (_add_recent(values) for values in (np.nan_to_num(surprise), felt))
        lines[f"Surprise, mean of {_SMOOTHED_BEATS} beats"] = line(sums / np.maximum(counts, 1), felt)
    lines["Score"] = line(model.scores[shown])
    lines["True episode (raised)"] = line(mark_episodes(beats.truth, _TRUE_LEVELS))
    lines["Found episode (raised)"] = line(mark_episodes(model.answers, _FOUND_LEVELS))
    return Lines(
        name="episodes",
        title=f"Intervals and episodes of {name}",
        x_label="Seconds",
        y_label="Seconds, or a share",
        lines=lines,
    )


def _add_recent(values: np.ndarray) -> np.ndarray:
    return np.convolve(values, np.ones(_SMOOTHED_BEATS))[: len(values)]
