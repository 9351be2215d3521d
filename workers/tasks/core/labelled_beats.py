"""Recordings with beat labels, as `classify` and `locate` store them."""

from collections.abc import Sequence

import numpy as np

from workers.ecg.dsp.uniform import RATE, make_uniform, move_samples
from workers.ecg.recording import Recording
from workers.errors import UserError
from workers.files import Arrays

TOLERANCE = round(0.15 * RATE)  # samples within which a found beat is a reference beat


def prepare_labelled(recording: Recording, leads: Sequence[int]) -> tuple[Arrays, np.ndarray]:
    """Return `signal`, `starts` and the `annotated` positions at RATE, and the beats' WFDB symbols."""
    if recording.labels is None or not len(recording.labels.samples):
        raise UserError(
            f"{recording.name} has no beat labels. This task needs a WFDB .atr file, or a table of "
            "annotations, beside each recording."
        )
    signal, starts = make_uniform(recording, leads)
    if not len(starts):
        raise UserError(f"{recording.name} has only gaps and flat parts in lead {recording.leads[leads[0]]}.")
    peaks = move_samples(recording.labels.samples, recording.fs, RATE).clip(0, signal.shape[1] - 1)
    return {"signal": signal, "starts": starts, "annotated": peaks}, recording.labels.symbols


def find_nearest(found: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the place of the nearest reference beat to each found one."""
    return np.searchsorted((reference[1:] + reference[:-1]) / 2, found)


def is_labelled(found: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Before the first label and after the last, nobody said whether there are beats."""
    return (found >= reference[0] - TOLERANCE) & (found <= reference[-1] + TOLERANCE)
