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
from workers.ecg.sources.layout import apply_layout
from workers.ecg.sources.manifest import (
    MANIFEST_NAMES,
    RECORD_LIST,
    is_manifest,
    is_record_list,
    open_manifest,
    read_manifest_start,
)
from workers.ecg.sources.names import find_path, spell_name
from workers.ecg.sources.reference import is_reference
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError, describe_os_error


def is_synthetic(data: str) -> bool:
    """Whether `data` names the synthetic cohort. A folder of that name is `./synthetic`."""
    return data.partition(":")[0] == "synthetic"


def open_source(
    data: str,
    fs: float | None = None,
    manifest_columns: str | None = None,
    leads: Iterable[str | None] = (),
    layout: str | None = None,
    rr_intervals: bool = False,
) -> Source:
    """Open a folder, a manifest, one recording, or `synthetic[:subjects=40,recordings=3,...]`.

    `fs` is the rate in Hz of files that state none. `manifest_columns` reads `path=File,subject=Patient`.
    Channels that `leads` names are read even if they are not named as ECG; None is ignored.
    `layout` says where in each path the subject stands. With `rr_intervals`, text files list those.
    """
    if is_synthetic(data):
        return SyntheticSource.parse(data.partition(":")[2])
    if not data.strip():
        raise UserError(
            "The path of the data is empty. Name a folder, a manifest, a recording or 'synthetic'."
        )
    path = find_path(os.path.abspath(os.path.expanduser(data)))  # noqa: PTH100, PTH111
    options = ReadOptions(fs, leads=tuple(filter(None, leads)), rr_intervals=rr_intervals)
    try:
        source = _open_path(path, options, manifest_columns, needs_subjects=not layout)
    except OSError as error:
        raise UserError(describe_os_error(f"read {error.filename or data}", error)) from error
    source = replace(
        source,
        name=spell_name(source.name),
        notes=tuple(map(spell_name, source.notes)),
        warnings=tuple(map(spell_name, source.warnings)),
        leads=options.leads,
        rr_intervals=rr_intervals,
    )
    return apply_layout(source, layout) if layout else source


def _open_path(path: Path, options: ReadOptions, columns: str | None, needs_subjects: bool) -> FileSource:
    if path.is_dir():
        if manifest := _find_manifest(path):
            return open_manifest(manifest, options.fs, columns, needs_subjects)
        if columns:
            raise UserError(f"{path} holds no manifest.csv. To map its columns, name the manifest itself.")
        return open_folder(path, options)
    main = find_main_file(path)
    if not main.exists():
        raise UserError(f"{path} does not exist. Name a folder, a manifest, a recording or 'synthetic'.")
    if columns or path.name.casefold() in MANIFEST_NAMES or is_manifest(read_manifest_start(main)):
        return open_manifest(path, options.fs, columns, needs_subjects)
    if is_reference(path):
        return open_folder(path.parent, options)
    name = spell_name(strip_suffix(main).name)
    return FileSource(path.name, [ListedRecording(name, name, main)], ONE_FILE, options.fs)


def _find_manifest(folder: Path) -> Path | None:
    names = {name.casefold(): name for name in os.listdir(folder)}  # noqa: PTH208
    found = [folder / names[name] for name in MANIFEST_NAMES if name in names]
    if not found and RECORD_LIST in names and is_record_list(folder / names[RECORD_LIST]):
        return folder / names[RECORD_LIST]
    return next(iter(found), None)
