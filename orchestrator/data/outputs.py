"""The recordings that a command is given, and the files that it writes for each."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from workers.ecg.io.annotations import list_label_files
from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.metadata import natural_sort_key
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.read import find_main_file
from workers.ecg.io.wfdb.header import list_record_files, read_header
from workers.ecg.sources.contents import list_contents
from workers.errors import UserError, explain_os_errors
from workers.files import write_atomically


def list_recordings(given: Iterable[Path], fs: float | None) -> list[Path]:
    """A folder stands for all of its recordings. The files of one WFDB record count once."""
    found: dict[str, Path] = {}
    for path in given:
        with explain_os_errors(f"read {path}"):
            inside = list_contents(path, ReadOptions(fs)).recordings if path.is_dir() else [path]
            for file in sorted(map(find_main_file, inside), key=lambda one: natural_sort_key(str(one))):
                found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def name_recordings(paths: Sequence[Path]) -> list[str]:
    """Name each by its path below the folder that they share, with its suffix only if that is needed."""
    absolute = [Path(os.path.normpath(path.absolute())) for path in paths]
    base = os.path.commonpath([path.parent for path in absolute])
    whole = [path.relative_to(base) for path in absolute]
    stems = [strip_suffix(path).as_posix() if path.name else "." for path in whole]
    uses = Counter(stem.casefold() for stem in stems)
    pairs = zip(stems, whole, strict=True)
    return [stem if uses[stem.casefold()] == 1 else path.as_posix() for stem, path in pairs]


def _list_parts(path: Path) -> list[Path]:
    """A WFDB record is its header, its signal files and its labels."""
    if path.suffix.lower() == ".hea":
        with suppress(UserError, OSError):
            return [path, *list_record_files(read_header(path)), *map(Path, list_label_files(path))]
    return [path]


class Outputs:
    """It never replaces an input or a file of this command, and other content only if it may `overwrite`."""

    def __init__(self, inputs: Iterable[Path], overwrite: bool) -> None:
        self._inputs = {os.path.realpath(file) for path in inputs for file in _list_parts(path)}
        self._written: set[str] = set()
        self._overwrite = overwrite

    def check(self, path: Path) -> None:
        if os.path.realpath(path) in self._inputs:
            raise UserError(f"Writing {path} would replace an input. Choose another place for the output.")
        if os.path.realpath(path) in self._written:
            raise UserError(f"Two of this command's outputs would be {path}. Choose another place for one.")

    def write(self, files: Mapping[Path, bytes]) -> None:
        """Write all of these files, or none if one is refused."""
        for path, content in files.items():
            self.check(path)
            with explain_os_errors(f"write {path}"):
                if not self._overwrite and path.exists() and path.read_bytes() != content:
                    raise UserError(
                        f"{path} exists, and holds something else, such as another recording's answer. "
                        "Choose another place, give all recordings in one command, or add --overwrite."
                    )
        for path, content in files.items():
            with write_atomically(path) as file:
                file.write(content)
            self._written.add(os.path.realpath(path))
