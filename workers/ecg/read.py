"""The one reader that every command uses."""

from pathlib import Path

from workers.ecg.read_wfdb import read_wfdb
from workers.ecg.recording import Recording
from workers.errors import UserError

WFDB_SUFFIXES = (".hea", ".dat", ".mat", ".atr")


def find_main_file(path: Path) -> Path:
    """Return the header of a WFDB record given by one of its files or its bare name, else `path`."""
    if path.name and path.suffix.lower() in WFDB_SUFFIXES:
        return path.with_suffix(".HEA" if path.suffix.isupper() else ".hea")
    header = Path(f"{path}.hea")
    return header if not path.is_file() and header.is_file() else path


def read_recording(path: Path, fs: float | None = None, date_order: str | None = None) -> Recording:
    """Read the raw ECG leads of a file, or raise UserError. Its stem is the name and the subject.

    `fs` is the rate in Hz of a file that states none. `date_order`, "dmy" or "mdy", settles a date such
    as 01/02/2024, which is otherwise left out with a warning.
    """
    try:
        main = find_main_file(path)
        return read_wfdb(main, fs, date_order)
    except OSError as error:
        raise UserError(f"Cannot read {error.filename or path}: {error.strerror or error}.") from error
