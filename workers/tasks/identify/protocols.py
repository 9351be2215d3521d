"""Who takes part, and which of their beats enrol and which probe. No setting of the model changes this."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple, Self

import numpy as np

from workers.errors import NotEnoughData
from workers.store.interface import Entry
from workers.tasks.core.split import Split, Subjects, deal_names, find_participants, group_subjects
from workers.tasks.identify.settings import IdentifySettings, ProtocolName

STRANGER = -1  # the label of someone who is not enrolled

_ENROLLED_SHARE = 0.8
_AGE_BANDS = (40, 60, 75)

_Recordings = list[tuple[int, Entry]]  # one subject's, each with its position in the data set
_Days = dict[str, list[str | None]]  # of each subject's recordings


class BeatRange(NamedTuple):
    """Successive beats of one recording."""

    position: int
    start: int
    stop: int
    label: int = STRANGER


def _whole(recordings: _Recordings) -> list[BeatRange]:
    return [BeatRange(position, 0, entry.meta["beats"]) for position, entry in recordings]


def _pool(recordings: _Recordings) -> tuple[list[BeatRange], list[BeatRange]]:
    cuts = [(span, round(_ENROLLED_SHARE * span.stop)) for span in _whole(recordings[:2])]
    return [span._replace(stop=cut) for span, cut in cuts], [
        span._replace(start=cut) for span, cut in cuts if cut < span.stop
    ]


def _cross_records(recordings: _Recordings) -> tuple[list[BeatRange], list[BeatRange]]:
    return _whole(recordings[:1]), _whole(recordings[1:2])


def _cross_days(recordings: _Recordings) -> tuple[list[BeatRange], list[BeatRange]]:
    first = min((entry.meta["date"] for _, entry in recordings if entry.meta["date"]), default=None)
    return (
        _whole([pair for pair in recordings if pair[1].meta["date"] == first]),
        _whole([pair for pair in recordings if pair[1].meta["date"] not in (first, None)]),
    )


@dataclass(frozen=True)
class Protocol:
    summary: str
    needs: str
    divide: Callable[[_Recordings], tuple[list[BeatRange], list[BeatRange]]]  # into enrolment and probes


PROTOCOLS: dict[ProtocolName, Protocol] = {
    "pooled": Protocol(
        "enrol on the first 80% of each of two recordings, probe the rest", "a recording of 3 beats", _pool
    ),
    "cross-record": Protocol(
        "enrol on the first recording, probe the second", "two recordings", _cross_records
    ),
    "cross-day": Protocol(
        "enrol on the first day, probe later days", "dated recordings from two days", _cross_days
    ),
}


@dataclass(frozen=True, kw_only=True)
class IdentifySplit(Split):
    """Both sides are enrolled and learned from. What is held out is the probes of the held-out subjects."""

    names: list[str]  # The gallery. A label is a place in it.
    control: np.ndarray  # For each label: whether it is in the half whose probes a search must not see.
    enrolment: list[list[BeatRange]]  # For each label.
    probes: list[BeatRange]
    strangers: list[BeatRange]  # The probes of subjects who are never enrolled.

    def move_subjects(self, choosing: Subjects, held_out: Subjects, summary: str, side: str) -> Self:
        moved = super().move_subjects(choosing, held_out, f"{self.summary}; {summary}", side)
        return replace(moved, control=moved.is_held_out, held_out_text=f"subjects of {side}")

    @property
    def is_held_out(self) -> np.ndarray:
        """For each label. Of a second data set, both halves are held out."""
        return np.isin(self.names, [subject.name for subject in self.held_out])


def split_beats(
    settings: IdentifySettings, entries: Sequence[Entry], left_out: Sequence[tuple[str, str | None]] = ()
) -> IdentifySplit:
    """The halves also count the recordings `left_out` and the subjects in `leave_out`, so nobody moves."""
    days: _Days = {}
    for subject, day in [*((entry.subject, entry.meta["date"]) for entry in entries), *left_out]:
        days.setdefault(subject, []).append(day)
    subjects = group_subjects(entries, find_participants(settings, entries, days)[0])
    everyone = {one.name: [(position, entries[position]) for position in one.positions] for one in subjects}
    halves = _choose_halves(settings, everyone, days)
    unenrolled = {name for half in halves for name in half[: round(settings.strangers * len(half))]}
    control, enrolled = set(halves[1]), {*halves[0], *halves[1]} - unenrolled
    names = [name for name in everyone if name in enrolled]
    divide = PROTOCOLS[settings.protocol].divide
    enrolment, probes = [], []
    for label, name in enumerate(names):
        first, later = divide(everyone[name])
        enrolment.append([span._replace(label=label) for span in first])
        probes += [span._replace(label=label) for span in later]
    if len({names[span.label] in control for span in probes}) < 2:
        raise _explain_missing_probes(settings.protocol, [everyone[name] for name in names])
    strangers = [span for name in everyone if name in unenrolled for span in divide(everyone[name])[1]]
    gallery = [subject for subject in subjects if subject.name in enrolled]
    return IdentifySplit(
        name=settings.protocol,
        choosing=[subject for subject in gallery if subject.name not in control],
        held_out=[subject for subject in gallery if subject.name in control],
        summary=f"{settings.protocol}: {PROTOCOLS[settings.protocol].summary}",
        held_out_text="control subjects",
        names=names,
        control=np.array([name in control for name in names]),
        enrolment=enrolment,
        probes=probes,
        strangers=strangers,
    )


def _choose_halves(
    settings: IdentifySettings, everyone: dict[str, _Recordings], days: _Days
) -> list[list[str]]:
    """Return the optimisation and the control subjects, each in a fixed order that looks random."""
    halves = [
        [name for name in half if name in everyone] for half in _halve(list(days), days, settings.split_seed)
    ]
    pools = halves if settings.subset == "all" else [halves[settings.subset == "control"]]
    wanted, available = settings.subjects, sum(map(len, pools))
    if wanted is not None:
        if wanted > available:
            where = "the data" if settings.subset == "all" else f"the data's {settings.subset} half"
            raise NotEnoughData(f"subjects={wanted} is more than the {available} in {where}.")
        first = min(len(pools[0]), max(wanted - wanted // 2, wanted - len(pools[-1])))
        sizes = [wanted] if len(pools) == 1 else [first, wanted - first]
        pools = [
            (_balance(pool, size, everyone) if settings.balance else pool)[:size]
            for pool, size in zip(pools, sizes, strict=True)
        ]
    return pools if len(pools) == 2 else _halve(pools[0], days, settings.split_seed)


def _halve(names: list[str], days: _Days, seed: int) -> list[list[str]]:
    """Deal subjects out so that both halves can serve every protocol, and are the same under each."""

    def protocols_served(name: str) -> tuple[bool, bool]:
        return len(set(days[name]) - {None}) > 1, len(days[name]) > 1

    return deal_names(names, 2, seed, protocols_served)


def _balance(names: list[str], size: int, everyone: dict[str, _Recordings]) -> list[str]:
    """Take one from each sex and age band in turn, for as long as the band lasts."""
    bands: dict[tuple[int, str], list[str]] = {}
    for name in names:
        meta = everyone[name][0][1].meta
        if meta["sex"] is not None and meta["age"] is not None:
            bands.setdefault((int(np.digitize(meta["age"], _AGE_BANDS)), meta["sex"]), []).append(name)
    turns = zip_longest(*(bands[band] for band in sorted(bands)))
    known = [name for turn in turns for name in turn if name is not None]
    if len(known) < size:
        raise NotEnoughData(
            f"balance needs the sex and age of {size} subjects in a half, but has those of {len(known)}. "
            "Give them in a manifest, or ask for fewer subjects."
        )
    return known


def _explain_missing_probes(protocol: ProtocolName, subjects: list[_Recordings]) -> NotEnoughData:
    # How many subjects would have probes under each protocol.
    able = {
        name: sum(bool(candidate.divide(recordings)[1]) for recordings in subjects)
        for name, candidate in PROTOCOLS.items()
    }
    others = [f"--set protocol={name}" for name, count in able.items() if count >= 2 and name != protocol]
    return NotEnoughData(
        f"The {protocol} protocol needs an optimisation and a control subject who each have "
        f"{PROTOCOLS[protocol].needs}; {able[protocol]} of the {len(subjects)} enrolled have. "
        + (f"This data would work with {' or '.join(others)}." if others else "Give it more subjects.")
    )
