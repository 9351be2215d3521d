"""BIDS: a table without headings, whose rate, names and units stand in a JSON file beside or above it."""

import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

from workers.ecg.io.decode import read_text, strip_suffix
from workers.ecg.io.text.columns import TIME_NAME
from workers.ecg.io.text.layout import Layout
from workers.ecg.limits import MAX_HEADER_BYTES
from workers.errors import UserError

_KIND = "physio"
_LEVELS = 4  # The file's folder, the session's, the subject's and the data set's.
_MOST_ENTITIES = 8


def list_sidecars(path: Path) -> list[Path]:
    """Return the JSON files that describe a table, the most general first. BIDS lets a table inherit them."""
    *entities, kind = strip_suffix(path).name.split("_")
    if kind != _KIND or not path.name.endswith((".tsv", ".tsv.gz")) or len(entities) > _MOST_ENTITIES:
        return []
    folders = []
    for folder in path.absolute().parents[:_LEVELS]:
        folders.append(folder)
        if (folder / "dataset_description.json").is_file():
            break
    subsets = [subset for size in range(len(entities) + 1) for subset in combinations(entities, size)]
    names = ["_".join([*subset, f"{_KIND}.json"]) for subset in subsets]
    return [folder / name for folder in reversed(folders) for name in names if (folder / name).is_file()]


def apply_sidecars(path: Path, layout: Layout) -> Layout:
    """Give a table's layout the rate, names and units that its sidecars state."""
    sidecars = list_sidecars(path)
    if not sidecars:
        return layout
    facts: dict[str, Any] = {}
    for sidecar in sidecars:
        facts |= _read_facts(sidecar)
    rate, names = facts.get("SamplingFrequency"), facts.get("Columns")
    if rate is not None:
        if type(rate) not in (int, float) or not 0 < rate < 1e9:
            raise UserError(f"{sidecars[-1]}: SamplingFrequency should be a number in Hz, not {rate!r:.40}.")
        layout = replace(layout, preamble=replace(layout.preamble, fs=float(rate)))
    if names is None:
        return layout
    if not isinstance(names, list) or len(names) != len(layout.columns):
        raise UserError(
            f"{path} has {len(layout.columns)} columns, but Columns in {sidecars[-1].name} does not list "
            "as many. Correct one of them."
        )
    columns = []
    for column, name in zip(layout.columns, map(str, names), strict=True):
        about = facts.get(name)
        unit = str(about.get("Units", "")) if isinstance(about, dict) else ""
        is_time = column.kind == "rising" and TIME_NAME.search(name.casefold())
        kind = "time" if is_time else column.kind
        columns.append(replace(column, name=name[:200], unit=unit or column.unit, kind=kind))
    return replace(layout, columns=columns)


def _read_facts(sidecar: Path) -> dict[str, Any]:
    try:
        facts = json.loads(read_text(sidecar, MAX_HEADER_BYTES))
    except (ValueError, RecursionError) as error:
        raise UserError(f"{sidecar} is not valid JSON ({error}). Correct it.") from error
    if not isinstance(facts, dict):
        raise UserError(f"{sidecar} should hold a JSON object, with SamplingFrequency and Columns.")
    return facts
