"""Opening whatever `--data` names."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from workers.ecg.io.decode import strip_suffix
from workers.ecg.io.options import ReadOptions
from workers.ecg.io.read import find_main_file
from workers.ecg.recording import Source
from workers.ecg.sources.catalogue import ONE_FILE, FileSource, ListedRecording
from workers.ecg.sources.folders import open_folder
from workers.ecg.sources.manifest import MANIFEST_NAMES, is_manifest, open_manifest, read_manifest_start
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError, describe_os_error


def is_synthetic(data: str) -> bool:
    """Whether `data` names the synthetic cohort. A folder of that name is `./synthetic`."""
    return data.partition(":")[0] == "synthetic"


def open_source(
    data: str, fs: float | None = None, manifest_columns: str | None = None, leads: Iterable[str | None] = ()
) -> Source:
    """Open a folder, a manifest, one recording, or `synthetic[:subjects=40,recordings=3,...]`.

    `fs` is the rate in Hz of files that state none. `manifest_columns` reads `path=File,subject=Patient`.
    Channels that `leads` names are read even if they are not named as ECG; None is ignored.
    """
    if is_synthetic(data):
        return SyntheticSource.parse(data.partition(":")[2])
    if not data.strip():
        raise UserError(
            "The path of the data is empty. Name a folder, a manifest, a recording or 'synthetic'."
        )
    path = Path(os.path.abspath(os.path.expanduser(data)))  # noqa: PTH100, PTH111
    wanted = tuple(filter(None, leads))
    try:
        return replace(_open_path(path, ReadOptions(fs, leads=wanted), manifest_columns), leads=wanted)
    except OSError as error:
        raise UserError(describe_os_error(f"read {error.filename or data}", error)) from error


def _open_path(path: Path, options: ReadOptions, manifest_columns: str | None) -> FileSource:
    fs = options.fs
    if path.is_dir():
        files = {file.name.casefold(): file for file in path.iterdir()}
        for name in MANIFEST_NAMES:
            if name in files:
                return open_manifest(files[name], fs, manifest_columns)
        if manifest_columns:
            raise UserError(f"{path} holds no manifest.csv. To map its columns, name the manifest itself.")
        return open_folder(path, options)
    main = find_main_file(path)
    if not main.exists():
        raise UserError(f"{path} does not exist. Name a folder, a manifest, a recording or 'synthetic'.")
    if manifest_columns or path.name.casefold() in MANIFEST_NAMES or is_manifest(read_manifest_start(main)):
        return open_manifest(path, fs, manifest_columns)
    name = strip_suffix(main).name
    return FileSource(path.name, [ListedRecording(name, name, main)], ONE_FILE, fs)
