"""The one reader that every command uses."""

from collections.abc import Iterable
from pathlib import Path

from workers.ecg.io import intervals
from workers.ecg.io.decode import read_start
from workers.ecg.io.formats import TEXT, find_format
from workers.ecg.io.options import ReadOptions
from workers.ecg.recording import Recording
from workers.errors import UserError, describe_os_error

WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".atr", ".qrs")


def find_main_file(path: Path) -> Path:
    """Return the header of a WFDB record given by one of its files or its bare name, else `path`."""
    if path.suffix.lower() in WFDB_SUFFIXES:
        header = path.with_suffix(".HEA" if path.suffix.isupper() else ".hea")
    else:
        header = path if path.is_file() else Path(f"{path}.hea")
    return header if header.is_file() else path


def is_interval_list(path: Path) -> bool:
    """Whether this is one of the files that `rr_intervals` speaks of."""
    return path.suffix.lower() in intervals.SUFFIXES


def read_recording(
    path: Path,
    fs: float | None = None,
    date_order: str | None = None,
    leads: Iterable[str | None] = (),
    *,
    needs_signal: bool = True,
    rr_intervals: bool = False,
) -> Recording:
    """Read the raw ECG leads of a file, or raise UserError. Its stem is the name and the subject.

    `fs` is the rate in Hz of a file that states none. `date_order`, "dmy" or "mdy", settles a date such
    as 01/02/2024, which is otherwise left out with a warning. Channels that `leads` names are read too,
    whatever they are called; a name that the file lacks is ignored, and so is None.
    Without `needs_signal`, a WFDB record that has only labels is read too, and has no leads.
    So is a text file, if `rr_intervals` says that it lists those.
    """
    try:
        main = find_main_file(path)
        if main.is_dir():
            raise UserError(f"{path} is a folder. Name one recording in it.")
        if rr_intervals and is_interval_list(main):
            if needs_signal:
                raise UserError(f"{path} is read as RR intervals, so it has no signal, which this needs.")
            return intervals.read_intervals(main)
        found = find_format(main)
        if found.read is None:
            raise UserError(f"{path} is {found.name}. That format is not read. {found.advice}")
        if found is TEXT and main.suffix.lower() in WFDB_SUFFIXES and main.is_file() and not read_start(main):
            raise UserError(f"{path} cannot be read without its WFDB header. Put {main.stem}.hea beside it.")
        return found.read(main, ReadOptions(fs, date_order, tuple(filter(None, leads)), needs_signal))
    except OSError as error:
        raise UserError(describe_os_error(f"read {error.filename or path}", error)) from error
