"""Which subjects a model learns and chooses on, and which are held out."""

from workers.errors import NotEnoughData
from workers.tasks.core.split import (
    Split,
    Subject,
    count_nouns,
    deal_names,
    find_ds1_and_ds2,
    find_participants,
    group_subjects,
    list_positions,
)
from workers.tasks.dataset import Dataset
from workers.tasks.rhythm.settings import RhythmSettings
from workers.tasks.rhythm.truth import NEGATIVE, POSITIVE, Truth

_PARTS = 3  # One of these parts is held out.
_RARE = 0.05  # A subject with less than this share of a class counts as having hardly any.


def grade_burden(truth: Truth, subject: Subject) -> int:
    """Grade a subject from 0 (no positive beat) to 3 (hardly any other), so that each side gets all kinds."""
    beats = truth.count_beats(subject.positions)
    share = beats[POSITIVE] / max(beats[POSITIVE] + beats[NEGATIVE], 1)
    return (share > 0) + (share > _RARE) + (share > 1 - _RARE)


def split_subjects(settings: RhythmSettings, data: Dataset) -> Split:
    entries = data.entries
    truth = Truth(settings, entries)
    positions, without = find_participants(settings, entries)
    require_both_classes(settings, data, positions, "This data")
    ds1, ds2 = find_ds1_and_ds2(entries, positions)
    if ds1 and ds2 and not settings.split_seed:
        sides = group_subjects(entries, ds1), group_subjects(entries, ds2)
        summary = f"models learn and choose on DS1, and DS2 is reported{without}"
        split = Split("ds2", *sides, summary, f"{count_nouns(len(ds2), 'record')} of DS2")
    else:
        everyone = group_subjects(entries, positions)
        if len(everyone) == 1:
            raise NotEnoughData("This data has one subject. It takes one to learn from, and one to hold out.")
        grades = {subject.name: -grade_burden(truth, subject) for subject in everyone}
        # The first card goes to the choosing side, so a lone subject with the rhythm is learned from.
        held = set(deal_names(grades, _PARTS, settings.split_seed, grades.__getitem__)[1])
        choosing = [subject for subject in everyone if subject.name not in held]
        held_out = [subject for subject in everyone if subject.name in held]
        summary = f"models learn and choose on {len(choosing)} of the {len(everyone)} subjects{without}"
        split = Split("thirds", choosing, held_out, summary, count_nouns(len(held_out), "held-out subject"))
    require_both_classes(settings, data, list_positions(split.choosing), "The optimisation side")
    return split


def require_both_classes(settings: RhythmSettings, data: Dataset, positions: list[int], noun: str) -> None:
    truth = Truth(settings, data.entries)
    beats, wanted = truth.count_beats(positions), " or ".join(settings.positive_rhythms)
    if not beats[POSITIVE]:
        if data.info["synthetic"] and not truth.marked:
            advice = "Give the synthetic cohort episodes, as in synthetic:subjects=8,seconds=300,af=0.4."
        elif truth.marked:
            advice = (
                f"The data marks {', '.join(sorted(truth.marked)):.200}. `positive` says which are wanted."
            )
        else:
            advice = "It takes rhythm marks such as '(AFIB' in .atr files, or Recording(..., episodes=...)."
        raise NotEnoughData(f"{noun} has no beat in the rhythm {wanted} to learn from. {advice}")
    if not beats[NEGATIVE]:
        raise NotEnoughData(f"{noun} has only beats in the rhythm {wanted}. Add recordings of other rhythms.")
