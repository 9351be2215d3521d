"""Which recordings a search may see, which are held out, and which are reported."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from workers.errors import NotEnoughData
from workers.store.interface import Entry
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.common.mitdb import find_half, holds_mitdb
from workers.tasks.common.protocol_settings import find_left_out, hash_subject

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


def split_subjects(
    settings: AnomalySettings, entries: Sequence[Entry], synthetic: bool = False
) -> AnomalySplit:
    left_out = find_left_out(settings, (entry.subject for entry in entries))
    wanted = [position for position, entry in enumerate(entries) if entry.subject not in left_out]
    if not wanted:
        raise NotEnoughData("leave_out names every subject of this data. Leave out fewer.")
    usable, warnings = _drop_short(entries, wanted, settings.warmup)
    without = f", without {', '.join(sorted(left_out))}" if left_out else ""

    first, second = _find_ds1_and_ds2(entries, usable)
    recognised = bool(first and second)
    if recognised and not settings.split_seed:
        control = _group(entries, second)
        summary = f"a search sees DS1, and DS2 is reported{without}"
        held_out = f"{_count(len(second), 'record')} of DS2"
        return AnomalySplit("ds2", summary, held_out, _group(entries, first), control, control, warnings)

    everyone = _group(entries, sorted(first + second) if recognised else usable)
    if len(everyone) == 1:
        summary = "with one subject nothing is held out, so a search's result is leaky"
        warnings.append("There is only one subject, so the objective and the reported score are the same.")
        return AnomalySplit("single", summary, "the only subject", everyone, everyone, everyone, warnings)

    optimisation, control = _halve(entries, everyone, settings.split_seed)
    summary = f"a search sees {len(optimisation)} of the {len(everyone)} subjects{without}"
    if recognised:
        summary += f"; split_seed={settings.split_seed} halves MIT-BIH afresh, not into DS1 and DS2"
    elif not synthetic:
        warnings.append(
            "DS1 and DS2 of MIT-BIH were not recognised in this data (that takes its record names, its lead "
            "names and records of both), so the subjects were halved by a hash of their names instead. "
            "Do not compare these scores with published ones on DS2."
        )
    held_out = _count(len(control), "control subject")
    return AnomalySplit("halves", summary, held_out, optimisation, control, everyone, warnings)


def hold_out_streams(settings: AnomalySettings, entries: Sequence[Entry]) -> AnomalySplit:
    """The split of a second data set, on which nothing is chosen."""
    usable, warnings = _drop_short(entries, range(len(entries)), settings.warmup)
    summary = "every subject is held out, and the threshold and the baselines are those of the first data"
    first, second = _find_ds1_and_ds2(entries, usable)
    if 0 < len(first + second) < len(usable):
        usable = sorted(first + second)
        summary += "; of MIT-BIH, only the records of DS1 and DS2 count"
    everyone = _group(entries, usable)
    held_out = f"{_count(len(everyone), 'subject')} of the test data"
    return AnomalySplit("test", summary, held_out, [], everyone, everyone, warnings)


def list_positions(subjects: Subjects) -> list[int]:
    return sorted(position for subject in subjects for position in subject)


def _drop_short(
    entries: Sequence[Entry], positions: Sequence[int], warmup: int
) -> tuple[list[int], list[str]]:
    """Return the recordings that go on after the warm-up, and a warning that names the others."""
    usable = [position for position in positions if entries[position].meta["labels"] > warmup]
    if not usable:
        most = max(entries[position].meta["labels"] for position in positions)
        raise NotEnoughData(
            f"No recording has a labelled beat after the warm-up of {warmup} beats; the longest has {most}. "
            "Use longer recordings, or a lower --set warmup."
        )
    short = [entries[position].name for position in sorted(set(positions) - set(usable))]
    if not short:
        return usable, []
    names = ", ".join(short if len(short) <= 5 else [*short[:5], "..."])
    return usable, [f"{len(short)} recording(s) end within the warm-up, and are left out: {names}."]


def _find_ds1_and_ds2(entries: Sequence[Entry], positions: Sequence[int]) -> tuple[list[int], list[int]]:
    """Both are empty unless the data is MIT-BIH."""
    if not holds_mitdb(entries):
        return [], []
    first = [position for position in positions if find_half(entries[position].name) == "DS1"]
    second = [position for position in positions if find_half(entries[position].name) == "DS2"]
    return first, second


def _group(entries: Sequence[Entry], positions: Iterable[int]) -> Subjects:
    subjects: dict[str, list[int]] = {}
    for position in positions:
        subjects.setdefault(entries[position].subject, []).append(position)
    return list(subjects.values())


def _halve(entries: Sequence[Entry], everyone: Subjects, split_seed: int) -> tuple[Subjects, Subjects]:
    """A subject's side follows from its name alone, so a trial that loses a recording moves nobody else."""
    names = [entries[positions[0]].subject for positions in everyone]
    in_control = [hash_subject(name, split_seed)[0] % 2 for name in names]
    if len(set(in_control)) == 1:
        in_control = [index % 2 for index in range(len(names))]
    optimisation: Subjects = []
    control: Subjects = []
    for positions, held_out in zip(everyone, in_control, strict=True):
        (control if held_out else optimisation).append(positions)
    return optimisation, control


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
