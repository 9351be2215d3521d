"""Which recordings a search may see, which are held out, and which are reported."""

from collections.abc import Sequence
from dataclasses import replace

from workers.errors import NotEnoughData
from workers.store.interface import Entry
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.core.split import (
    Split,
    Subjects,
    count_nouns,
    draw_by_coin,
    find_ds1_and_ds2,
    find_participants,
    group_subjects,
    hold_out_everyone,
)

_HALVES = "halves"
_MOST_NAMED = 5

_ONE_SUBJECT = "There is only one subject, so the objective and the reported score are the same."
_NOT_RECOGNISED = (
    "DS1 and DS2 of MIT-BIH were not recognised in this data (that takes its record names, its lead "
    "names and records of both), so the subjects were halved by a hash of their names instead. "
    "Do not compare these scores with published ones on DS2."
)


def split_subjects(settings: AnomalySettings, entries: Sequence[Entry], synthetic: bool = False) -> Split:
    wanted, without = find_participants(settings, entries)
    usable, warnings = _drop_short(entries, wanted, settings.warmup)
    ds1, ds2 = find_ds1_and_ds2(entries, usable)
    is_mitdb = bool(ds1 and ds2)
    if is_mitdb and not settings.split_seed:
        summary = f"a search sees DS1, and DS2 is reported{without}"
        held_out = f"{count_nouns(len(ds2), 'record')} of DS2"
        return Split(
            "ds2", group_subjects(entries, ds1), group_subjects(entries, ds2), summary, held_out, warnings
        )

    everyone = group_subjects(entries, sorted(ds1 + ds2) if is_mitdb else usable)
    if len(everyone) == 1:
        summary = "with one subject nothing is held out, so a search's result is leaky"
        return Split("single", everyone, everyone, summary, "the only subject", (*warnings, _ONE_SUBJECT))

    choosing, control = draw_by_coin(everyone, settings.split_seed)
    summary = f"a search sees {len(choosing)} of the {len(everyone)} subjects{without}"
    if is_mitdb:
        summary += f"; split_seed={settings.split_seed} halves MIT-BIH afresh, not into DS1 and DS2"
    unrecognised = () if is_mitdb or synthetic else (_NOT_RECOGNISED,)
    return Split(
        _HALVES,
        choosing,
        control,
        summary,
        count_nouns(len(control), "control subject"),
        warnings,
        unrecognised,
    )


def hold_out_streams(settings: AnomalySettings, entries: Sequence[Entry]) -> Split:
    """The split of a second data set, on which nothing is chosen."""
    usable, warnings = _drop_short(entries, range(len(entries)), settings.warmup)
    summary = "every subject is held out, and the threshold and the baselines are those of the first data"
    ds1, ds2 = find_ds1_and_ds2(entries, usable)
    if 0 < len(ds1 + ds2) < len(usable):
        usable = sorted(ds1 + ds2)
        summary += "; of MIT-BIH, only the records of DS1 and DS2 count"
    return replace(hold_out_everyone(entries, usable, summary), warnings=warnings)


def list_reported(split: Split) -> Subjects:
    """The subjects of the metrics' top level. Where no protocol names a test side, they are everyone."""
    if split.name != _HALVES:
        return split.held_out
    return sorted(split.choosing + split.held_out, key=lambda subject: subject.positions)


def _drop_short(
    entries: Sequence[Entry], positions: Sequence[int], warmup: int
) -> tuple[list[int], tuple[str, ...]]:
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
        return usable, ()
    names = ", ".join(short if len(short) <= _MOST_NAMED else [*short[:_MOST_NAMED], "..."])
    return usable, (f"{len(short)} recording(s) end within the warm-up, and are left out: {names}.",)
