"""Finding the file that a table names, however a person or a spreadsheet spelled it."""

import os
from collections import defaultdict
from pathlib import Path

from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.read import find_main_file
from workers.ecg.sources.names import fold_name


class FileFinder:
    """A name may lack its suffix, differ in case or in how accents are encoded, or be a rewritten number.

    A spreadsheet makes 735 of 00735, and pandas 735.0. Such a name counts only if it fits one file.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._contents: dict[str, dict[str, set[str]]] = {}

    def find(self, path: Path) -> Path:
        """Return the recording's main file, or `path` if there is none."""
        main = find_main_file(path)
        if os.path.lexists(main):
            return main
        found = self._look_up(str(path))
        return path if found is None else find_main_file(Path(found))

    def exists(self, written: str) -> bool:
        """Whether a path from the table names a file. This is quick for the many that do not."""
        path = os.path.normpath(os.path.join(self.folder, written.replace("\\", "/")))  # noqa: PTH118
        return self._look_up(path) is not None

    def _look_up(self, path: str) -> str | None:
        folder, name = os.path.split(path)
        if not name:
            return None
        found = self._list(folder).get(fold_name(name), set())
        headers = {other for other in found if other.lower().endswith(".hea")}  # It stands for its record.
        found = {path, f"{path}.hea"} & found or headers or found
        return next(iter(found)) if len(found) == 1 else None

    def _list(self, folder: str) -> dict[str, set[str]]:
        """Return the paths in a folder by their folded names, with and without their suffixes."""
        if folder not in self._contents:
            names = defaultdict(set)
            real = folder if os.path.isdir(folder) else self._look_up(folder)  # noqa: PTH112
            try:
                for name in os.listdir(real) if real else ():  # noqa: PTH208
                    for spelling in (name, strip_suffix(Path(name)).name):
                        names[fold_name(spelling)].add(os.path.join(real or "", name))  # noqa: PTH118
            except (OSError, ValueError):
                pass  # Reading the recording reports the fault.
            self._contents[folder] = names
        return self._contents[folder]
