"""The recordings on which a classifier was most confidently wrong: listed, and drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workers.ecg.dsp.filters import bandpass, resample
from workers.tasks.core.predictions import Predictions
from workers.tasks.dataset import Dataset
from workers.tasks.outcome import Lines

_SECONDS, _RATE = 10, 100  # So much of each recording is kept for drawing, at this many Hz.
_BAND = (0.5, 40.0)
_LISTED, _DRAWN = 10, 4
_SPACING = 1.2  # Between two traces, each of which is drawn 1 high.


def cut_excerpt(lead: np.ndarray, fs: float) -> np.ndarray:
    """Return the middle of a lead, scaled to run from 0 to 1."""
    length = round(_SECONDS * fs)
    start = max(0, (len(lead) - length) // 2)
    part = np.asarray(lead[start : start + length], np.float64)
    known = np.isfinite(part)
    part = np.where(known, part, np.median(part[known]) if known.any() else 0)
    trace = resample(bandpass(part, fs, *_BAND), fs, _RATE)
    return np.nan_to_num((trace - trace.min()) / max(np.ptp(trace), 1e-6)).astype(np.float16)


def find_mistakes(
    data: Dataset, predictions: Predictions, labels: Sequence[str]
) -> tuple[list[dict[str, Any]], Lines]:
    """`predictions` have a row for each recording, whose stored arrays hold its `excerpt`."""
    wrong = predictions.take(np.flatnonzero(predictions.answers != predictions.truth))
    worst = wrong.take(np.argsort(-wrong.scores.max(axis=1), kind="stable")[:_LISTED])
    listed = [
        {
            "recording": data.entries[position].name,
            "truth": labels[truth],
            "answer": labels[answer],
            "probability": float(scores[answer]),
        }
        for position, truth, answer, scores in zip(
            worst.recordings, worst.truth, worst.answers, worst.scores, strict=True
        )
    ]
    lines = {}
    drawn = data.read(worst.recordings[:_DRAWN].tolist(), ["excerpt"])
    for row, (mistake, arrays) in enumerate(zip(listed, drawn, strict=False)):
        heights = arrays["excerpt"].astype(np.float64) - row * _SPACING
        legend = "{recording} is {truth}; answered {answer} ({probability:.2f})".format(**mistake)
        lines[legend] = ((np.arange(len(heights)) / _RATE).tolist(), heights.round(2).tolist())
    figure = Lines(
        name="worst_mistakes",
        title="The worst mistakes",
        x_label=f"seconds, of the {_SECONDS} in the middle of the recording",
        y_label="ECG, scaled to one height",
        lines=lines,
    )
    return listed, figure
