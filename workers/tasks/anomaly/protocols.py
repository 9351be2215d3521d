"""Which recordings a search may see, which are held out, and which are reported."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from workers.errors import NotEnoughData
from workers.store.interface import Entry
from workers.tasks.common.mitdb import find_part, holds_mitdb

Subjects = list[list[int]]  # each subject's positions in the data set


@dataclass(frozen=True)
class AnomalySplit:
    name: str
    summary: str
    held_out: str
    optimisation: Subjects
    control: Subjects
    reported: Subjects
    warnings: list[str]

    @property
    def streamed(self) -> Subjects:
        return self.optimisation + [subject for subject in self.control if subject not in self.optimisation]


def split_subjects(entries: Sequence[Entry], warmup: int) -> AnomalySplit:
    usable = [position for position, entry in enumerate(entries) if entry.meta["labels"] > warmup]
    if not usable:
        most = max(entry.meta["labels"] for entry in entries)
        raise NotEnoughData(
            f"No recording has a labelled beat after the warm-up of {warmup} beats; the longest has {most}. "
            "Use longer recordings, or a lower --set warmup."
        )
    short = [entry.name for entry in entries if entry.meta["labels"] <= warmup]
    warnings = []
    if short:
        names = ", ".join(short if len(short) <= 5 else [*short[:5], "..."])
        warnings.append(f"{len(short)} recording(s) end within the warm-up, and are left out: {names}.")

    if holds_mitdb(entries):
        first = [position for position in usable if find_part(entries[position].name) == "DS1"]
        second = [position for position in usable if find_part(entries[position].name) == "DS2"]
        if first and second:
            control = _group(entries, second)
            summary = "a search sees DS1, and DS2 is reported"
            held_out = f"{len(second)} record{'s' * (len(second) > 1)} of DS2"
            return AnomalySplit("ds2", summary, held_out, _group(entries, first), control, control, warnings)

    everyone = _group(entries, usable)
    if len(everyone) == 1:
        summary = "with one subject nothing is held out, so a search's result is leaky"
        warnings.append("There is only one subject, so the objective and the reported score are the same.")
        return AnomalySplit("single", summary, "the only subject", everyone, everyone, everyone, warnings)
    optimisation, control = _halve(entries, everyone)
    summary = f"a search sees {len(optimisation)} of the {len(everyone)} subjects"
    held_out = f"{len(control)} control subject{'s' * (len(control) > 1)}"
    return AnomalySplit("halves", summary, held_out, optimisation, control, everyone, warnings)


def list_positions(subjects: Subjects) -> list[int]:
    return sorted(position for subject in subjects for position in subject)


def _group(entries: Sequence[Entry], positions: Iterable[int]) -> Subjects:
    subjects: dict[str, list[int]] = {}
    for position in positions:
        subjects.setdefault(entries[position].subject, []).append(position)
    return list(subjects.values())


def _halve(entries: Sequence[Entry], everyone: Subjects) -> tuple[Subjects, Subjects]:
    """A subject's side follows from its name alone, so a trial that loses a recording moves nobody else."""
    names = [entries[positions[0]].subject for positions in everyone]
    in_control = [hashlib.sha256(name.encode(errors="replace")).digest()[0] % 2 for name in names]
    if len(set(in_control)) == 1:
        in_control = [index % 2 for index in range(len(names))]
    optimisation: Subjects = []
    control: Subjects = []
    for positions, held_out in zip(everyone, in_control, strict=True):
        (control if held_out else optimisation).append(positions)
    return optimisation, control
