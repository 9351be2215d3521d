"""Calling a reader that a user has registered, and holding its result to the limits of any recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.rates import choose_rate
from workers.ecg.limits import check_length, check_size
from workers.ecg.recording import Recording
from workers.errors import UserError
from workers.plugins.parts import Reader, explain_plugin_failure


def call_reader(reader: Reader, path: Path, options: ReadOptions) -> Recording:
    check_size(path)
    with explain_plugin_failure(f"The reader '{reader.name}' on {path}"):
        recording = reader.read(path)
    if not isinstance(recording, Recording):
        raise UserError(
            f"The reader '{reader.name}' returned a {type(recording).__name__} for {path}. "
            "It should return ecgswarm.Recording(signal, fs=RATE)."
        )
    warnings = list(recording.warnings)
    fs = choose_rate(recording.fs, options.fs, str(path), warnings)
    check_length(len(recording.leads), recording.signal.shape[1], fs, str(path))
    stem = strip_suffix(path).name
    return replace(
        recording,
        name=recording.name or stem,
        subject=recording.subject or stem,
        signal=recording.signal.astype(np.float32, copy=False),
        warnings=tuple(warnings),
    )
