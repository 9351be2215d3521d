"""Taking a recording that a user gives either as a path or from memory."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from workers.ecg.io.read import read_recording
from workers.ecg.recording import Recording, require_signal
from workers.errors import UserError


def take_recording(
    given: Recording | str | Path,
    fs: float | None = None,
    leads: Iterable[str | None] = (),
    *,
    needs_signal: bool = True,
    rr_intervals: bool = False,
) -> Recording:
    """A path is read as `read_recording` does. One from memory gets a name, if it lacks one, for messages."""
    if isinstance(given, str | Path):
        return read_recording(
            Path(given).expanduser(), fs, leads=leads, needs_signal=needs_signal, rr_intervals=rr_intervals
        )
    if not isinstance(given, Recording):
        raise UserError(f"Give a path or Recording(signal, fs=...); not the type {type(given).__name__}.")
    if fs not in (None, given.fs):
        raise UserError(f"The recording is at {given.fs:g} Hz, not {fs:g}. Leave out fs.")
    named = given if given.name else replace(given, name="The recording")
    return require_signal(named) if needs_signal else named
