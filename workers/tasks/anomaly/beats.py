"""Preparing a recording: all that a stream measures without the HTM, and how it matches the labels."""

import numpy as np
from scipy.ndimage import correlate1d

from workers.baselines.running_median import score_running_median
from workers.ecg.aami import classify_symbols
from workers.ecg.beats.offline_detector import match_beats
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording
from workers.ecg.streaming.causal_detector import BEFORE
from workers.ecg.streaming.intervals import measure_intervals
from workers.ecg.streaming.peaks import MAINS
from workers.ecg.streaming.stream import Measured, measure_signal
from workers.errors import UserError
from workers.files import Arrays
from workers.tasks.dataset import Prepared

VERSION = 4  # of what `prepare_streamed_beats` stores
TOLERANCE = 0.15  # seconds between a detected beat and its label

_COMPARED = slice(BEFORE - 62, BEFORE + 100, 4)  # what the running median sees: -250 to 400 ms


def prepare_streamed_beats(
    lead_name: str | None, checks: bool, recording: Recording, keeps_signal: bool = False
) -> Prepared:
    """`checks` is the setting `signal_checks`. A noisy beat is stored as a disturbed one, which scores 0."""
    labels = recording.labels
    if labels is None or not len(labels.samples):
        raise UserError(
            f"{recording.name} has no beat labels, such as an .atr file. `monitor` scores it without them."
        )
    lead = choose_lead(recording, lead_name)
    parts = [
        _condense(part, keeps_signal) for part in measure_signal(recording.signal[lead], recording.fs, checks)
    ]
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    shapes, rr, clean = arrays.pop("shapes"), arrays.pop("rr"), ~arrays.pop("noisy")
    # The running median is spared the noisy beats, as the HTM's usual beat is.
    arrays["running_median"] = np.zeros(len(rr))
    if clean.any():
        arrays["running_median"][clean] = score_running_median(shapes[clean], rr[clean])
    arrays["label_seconds"] = labels.samples / recording.fs
    arrays["label_classes"] = classify_symbols(labels.symbols)
    found, labelled = (np.rint(arrays[name] * 1000) for name in ("seconds", "label_seconds"))
    arrays["pairs"] = match_beats(found, labelled, TOLERANCE * 1000)
    return Prepared(lead, arrays, {"labels": len(labelled)})


def _condense(measured: Measured, keeps_signal: bool) -> Arrays:
    beats = measured.beats
    signal = {"windows": beats.windows.astype(np.float32)} if keeps_signal else {}
    return signal | {
        "seconds": beats.seconds,
        "rr": beats.rr,
        "disturbed": beats.disturbed | measured.noisy,
        "noisy": measured.noisy,
        "intervals": measure_intervals(measured.marks),
        "deviations": measured.deviations,
        "shapes": correlate1d(beats.windows, MAINS)[:, _COMPARED].astype(np.float32),
    }
