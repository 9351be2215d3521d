"""A split by subject that holds out the same share of every class."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from workers.errors import NotEnoughData
from workers.store.interface import Entry
from workers.tasks.core.classifier.settings import ClassifierSettings
from workers.tasks.core.split import (
    Split,
    Subject,
    count_nouns,
    draw_share,
    find_participants,
    group_subjects,
)

_KEPT = 2  # Of each class: one subject to learn from, and one to validate on.


def split_by_class(settings: ClassifierSettings, entries: Sequence[Entry], others: Sequence[str]) -> Split:
    """Each entry's `meta["classes"]` names its classes. A subject counts for the rarest of theirs.

    `others` are subjects whom `leave_out` may name although they have no entry.
    """
    positions, without = find_participants(settings, entries, others)
    everyone = group_subjects(entries, positions)
    owned = [{name for at in one.positions for name in entries[at].meta["classes"]} for one in everyone]
    sizes = Counter(name for names in owned for name in names)
    strata = defaultdict(list)
    for subject, names in zip(everyone, owned, strict=True):
        strata[min(names, key=lambda name: (sizes[name], name))].append(subject)
    drawn: set[Subject] = set()
    for subjects in strata.values():
        count = min(max(1, round(settings.test_share * len(subjects))), max(0, len(subjects) - _KEPT))
        drawn.update(draw_share(subjects, count, settings.split_seed)[1])
    if not drawn:
        raise NotEnoughData(
            f"No class has {_KEPT + 1} subjects, to train, validate and test on. Add subjects."
        )
    training = [subject for subject in everyone if subject not in drawn]
    testing = [subject for subject in everyone if subject in drawn]
    summary = f"grouped: trained on {len(training)} other subjects{without}"
    return Split("grouped", training, testing, summary, count_nouns(len(testing), "test subject"))
