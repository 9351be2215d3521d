"""Reading recordings and finding their beats, with no experiment around it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from orchestrator.common.console import warn
from workers.ecg.io.path_or_recording import take_recording
from workers.ecg.leads import choose_lead
from workers.ecg.recording import Recording, accept_labels_only, list_cautions
from workers.ecg.sources.open import open_source
from workers.ecg.sources.scan import Broken, scan_source


def read_recording(
    path: str | Path,
    *,
    fs: float | None = None,
    subject: str | None = None,
    lead: str | None = None,
    rr_intervals: bool = False,
    needs_signal: bool = True,
) -> Recording:
    """Read the ECG leads of a file in any format that ecgswarm reads.

    `fs` is the rate in Hz of a file that states none. `subject` defaults to the file's stem. `lead` names
    a channel to read even if its name does not say that it is ECG. Without `needs_signal`, a WFDB record
    that has only labels is read too. It has no leads, and nor has a list of `rr_intervals`.
    """
    needs_signal = needs_signal and not rr_intervals
    recording = take_recording(path, fs, [lead], needs_signal=needs_signal, rr_intervals=rr_intervals)
    return recording if subject is None else replace(recording, subject=str(subject))


def read_recordings(
    data: str | Path,
    *,
    fs: float | None = None,
    lead: str | None = None,
    manifest_columns: str | None = None,
    layout: str | None = None,
    rr_intervals: bool = False,
    needs_signal: bool = True,
    strict: bool = False,
) -> list[Recording]:
    """Read a folder, a manifest or "synthetic" into memory. A broken recording is skipped with a warning."""
    source = open_source(str(data), fs, manifest_columns, [lead], layout, rr_intervals)
    if rr_intervals or not needs_signal:
        source = accept_labels_only(source)
    for warning in list_cautions(source):
        warn(warning)
    recordings = []
    for result in scan_source(source, lambda recording: recording, strict):
        if isinstance(result, Broken):
            warn(f"Skipped: {result.problem}")
        else:
            recordings.append(replace(result, synthetic=source.synthetic))
    return recordings


def find_beats(
    recording: Recording | str | Path | ArrayLike, fs: float | None = None, *, lead: str | None = None
) -> np.ndarray:
    """Return the sample of each R peak in a recording, a file, or an array in mV at `fs` Hz.

    The lead is II unless you name another, or else the first. Signal that is no usable ECG has no beats.
    """
    from workers.ecg.beats import offline_detector

    if not isinstance(recording, Recording | str | Path):
        recording = Recording(recording, fs=fs)  # type: ignore[arg-type]
    opened = take_recording(recording, fs, [lead])
    return offline_detector.find_beats(opened.signal[choose_lead(opened, lead)], opened.fs)
