"""Giving measured recordings their labels, in a step of its own, so that new labels measure nothing again."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from workers.ecg.recording import (
    Recording,
    Source,
    fingerprint_with_targets,
    list_given_targets,
    list_source_warnings,
)
from workers.errors import NotEnoughData, UserError, suggest
from workers.store.interface import Entry, Item, Store
from workers.tasks.core.cache import digest
from workers.tasks.core.split import count_nouns
from workers.tasks.core.targets import (
    MOST_CLASSES,
    OTHER,
    choose_target,
    list_some,
    read_labels,
    suggest_code,
)
from workers.tasks.dataset import Dataset, Prepared, prepare_dataset

VERSION = 1  # Raise it when a change of code changes a label.
FEWEST_SUBJECTS = 3  # A class needs one to learn from, one to validate on, and one to hold out.

_LABEL = "label"  # The column that needs no setting.
_FACTS = ("sex", "age")  # Any recording may state these, whatever its format.
_ASIDES = ("gender", "fold", "strat_fold", "split")  # Nor is one of these taken for the labels unasked.


@dataclass(frozen=True)
class Column:
    """One target of a source."""

    name: str
    cells: dict[str, Any]  # By the recording's name.


class WithoutLabels:
    """A source less what it says about its table of labels, which would enter the measurements' key."""

    warnings = ()

    def __init__(self, source: Source) -> None:
        self._source = source

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._source, name)


def find_column(source: Source, store: Store, target: str | None) -> Column:
    """Look in the table first, since a header's fields can be had only by reading every recording."""
    rows = dict(zip(source.names(), list_given_targets(source), strict=False))
    names = _list_names(rows)
    others = [name for name in names if not choose_target((*_FACTS, *_ASIDES), name)]
    if target is None and len(others) == 1:
        target = others[0]
    if not choose_target(names, target or _LABEL):
        fields = prepare_dataset(source, store, {"targets": VERSION}, _read_targets, strict=False)
        rows = {entry.name: entry.meta["targets"] for entry in fields.entries}
        names = _list_names(rows)
    found = choose_target(names, target or _LABEL)
    if found is None and target is None and source.synthetic:
        found = choose_target(names, "sex")  # It is all that the synthetic cohort says of its people.
    if found is not None:
        return Column(found, {name: row.get(found) for name, row in rows.items()})
    if not names:
        raise UserError(
            f"{source.name} gives its recordings no labels. Give --data a table with the columns "
            "path, subject and label."
        )
    problem = f"has no column or header field '{target}'" if target else f"has no column '{_LABEL}'"
    hint = suggest(target or "", names)
    raise UserError(f"{source.name} {problem}. Name the labels with --set target=NAME. {hint:.400}")


def _list_names(rows: dict[str, dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows.values() for name in row))


def _read_targets(recording: Recording) -> Prepared:
    facts = {name: getattr(recording, name) for name in _FACTS if not choose_target(recording.targets, name)}
    stated = {name: value for name, value in facts.items() if value is not None}
    return Prepared(0, {}, {"targets": recording.targets | stated})


@dataclass(frozen=True)
class Labelling:
    """The class of each recording of a source that has one."""

    target: str
    classes: dict[str, str]
    warnings: list[str]

    @classmethod
    def read(cls, column: Column, positive: str | bool | None, trains: bool) -> "Labelling":
        """Data that `trains` must have the `positive` code. A second data set need not."""
        cells = list(column.cells.values())
        labels = read_labels(cells, column.name, positive)
        pairs = zip(column.cells, labels.classes, strict=True)
        classes = {name: label for name, label in pairs if label is not None}
        if trains and positive is not None and set(classes.values()) <= {OTHER}:
            hint = suggest_code(cells, positive)
            raise UserError(f"No recording has '{positive!s:.60}' in '{column.name}'. {hint}")
        return cls(column.name, classes, labels.warnings)

    def attach(self, measured: Dataset, source: Source, trains: bool) -> Dataset:
        """Return the labelled recordings. Data that `trains` loses each class with too few subjects."""
        entries, classes = measured.entries, self.classes
        warnings = [*list_source_warnings(source), *self.warnings]
        if unlabelled := [entry.name for entry in entries if entry.name not in classes]:
            amount = count_nouns(len(unlabelled), "recording")
            warnings.append(
                f"Left out for want of a label in '{self.target}': {amount}, {list_some(unlabelled)}."
            )
        labelled = [position for position, entry in enumerate(entries) if entry.name in classes]
        if not labelled:
            raise UserError(f"None of the recordings that can be used has a label in '{self.target}'.")
        rare, remarks = self._find_rare([entries[at] for at in labelled]) if trains else ([], [])
        kept = [position for position in labelled if classes[entries[position].name] not in rare]
        subjects = {entries[position].subject for position in kept}
        info = measured.info | {
            "fingerprint": fingerprint_with_targets(source),
            "subjects": len(subjects),
            "recordings": len(kept),
            "unused_subjects": sorted({entry.subject for entry in entries} - subjects),
            "target": self.target,
            "unlabelled": len(unlabelled),
            "rare_classes": rare,
            "label_warnings": warnings + remarks,
        }

        def list_items() -> Iterator[Item]:
            for position, arrays in zip(kept, measured.read(kept), strict=True):
                entry, count = entries[position], len(arrays["times"])
                meta = entry.meta | {"classes": {classes[entry.name]: count}}
                yield Item(Entry(entry.subject, entry.name, meta), arrays | {"classes": np.zeros(count, int)})

        key = digest([VERSION, measured.key, classes, info])
        if not measured.store.has(key):
            measured.store.write(key, list_items(), lambda: info | {"made_from": measured.key})
        return Dataset(measured.store, key)

    def _find_rare(self, entries: list[Entry]) -> tuple[list[str], list[str]]:
        """Return the classes that have too few subjects, and a warning about them."""
        owners = defaultdict(set)
        for entry in entries:
            owners[self.classes[entry.name]].add(entry.subject)
        rare = sorted(name for name, subjects in owners.items() if len(subjects) < FEWEST_SUBJECTS)
        common = sorted(owners.keys() - set(rare))
        rule = f"A class needs {FEWEST_SUBJECTS} subjects, to train, validate and test on."
        if len(common) < 2:
            sizes = ", ".join(f"'{name:.40}' ({len(owners[name])})" for name in [*common, *rare][:5])
            raise NotEnoughData(
                f"'{self.target}' has no two classes to tell apart. {rule} It has "
                f"{len(owners)}, with so many subjects: {sizes}. If a folder is a class and not a person, "
                "use --layout '{label}/{subject}'."
            )
        if len(common) > MOST_CLASSES:
            raise UserError(
                f"'{self.target}' has {len(common)} classes, and the limit is {MOST_CLASSES}. "
                "Ask for one with --set positive=NAME, or use the task identify to tell people apart."
            )
        if not rare:
            return [], []
        hint = suggest(rare[0], common)
        typo = f" Is '{rare[0]:.40}' mistyped? {hint}" if hint.endswith("?") else ""
        return rare, [f"Left out of '{self.target}' as too rare: {list_some(rare)}. {rule}{typo}"]
