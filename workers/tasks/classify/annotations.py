"""Classified beats as CSV and as WFDB annotations. Both are made in parts, since a week has 700,000 beats."""

import io

import numpy as np

from workers.tasks.core.answers import format_marks

TABLE, ANNOTATOR = "beats.csv", "aami"  # The ends of the two files' names.

_AT_ONCE = 2**14  # beats
_END_MARK = bytes(2)


def format_beat_table(
    samples: np.ndarray, labels: np.ndarray, fs: float, probabilities: np.ndarray, classes: str
) -> bytes:
    """One row per beat: its sample, its time in seconds, its class, and the probability of each class."""
    table = io.BytesIO()
    table.write(f"sample,seconds,class,{','.join(f'p_{name}' for name in classes)}\n".encode())
    for sample, label, chances in zip(samples, labels, probabilities, strict=True):
        cells = ",".join(f"{chance:.4f}" for chance in chances.tolist())
        table.write(f"{sample},{sample / fs:.4f},{label},{cells}\n".encode())
    return table.getvalue()


def format_beat_marks(samples: np.ndarray, labels: np.ndarray, fs: float) -> bytes:
    """The letters of the AAMI classes are WFDB beat symbols too.

    Each mark holds the time since the one before, so parts can be joined. Only the first states the rate.
    """
    parts = []
    for first in range(0, len(samples), _AT_ONCE):
        rows = slice(first, first + _AT_ONCE)
        since, rate = (samples[first - 1], None) if first else (0, fs)
        parts.append(format_marks(samples[rows] - since, labels[rows].tolist(), rate).removesuffix(_END_MARK))
    return b"".join([*parts, _END_MARK])
