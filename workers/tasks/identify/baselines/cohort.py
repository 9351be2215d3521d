"""Whom the baselines enrol and probe: everyone, or in a very large data set a fixed share."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workers.numbers import divide_up
from workers.tasks.dataset import Dataset
from workers.tasks.identify.protocols import BeatRange, IdentifySplit

TUNING_GALLERY = 1250  # The baselines choose their parameters among at most this many subjects.
# Nearest neighbour costs probed times enrolled subjects. Beyond this gallery, only a sample is probed.
_WHOLLY_PROBED_GALLERY, _PROBED_SAMPLE = 10_000, 2_500


@dataclass(frozen=True)
class Cohort:
    data: Dataset
    enrolment: Sequence[Sequence[BeatRange]]  # per subject
    probes: Sequence[BeatRange]
    # Whether it serves every fold. Each fold then chooses by the probes of its own choosing subjects.
    is_shared: bool = False

    @property
    def enrolled_ranges(self) -> list[BeatRange]:
        return [beats for ranges in self.enrolment for beats in ranges]

    @cached_property
    def key(self) -> str:
        """The same for any settings that lead to these very beats."""
        content = hashlib.sha256(f"{self.data.key} {len(self.probes)} {self.is_shared}".encode())
        content.update(np.array([*self.probes, *self.enrolled_ranges], np.int64).tobytes())
        return content.hexdigest()


def select_for_scoring(data: Dataset, split: IdentifySplit, most_probed: int | None) -> Cohort:
    """If there are too many subjects to probe, take every n-th of each half."""
    probed = np.unique([beats.label for beats in split.probes])
    by_default = _WHOLLY_PROBED_GALLERY if len(split.names) <= _WHOLLY_PROBED_GALLERY else _PROBED_SAMPLE
    step = divide_up(len(probed), most_probed or by_default)
    # All folds of a cross-validation take the same subjects, so that they can share the result.
    second = np.zeros(len(probed), bool) if split.is_fold else split.control[probed]
    kept = {*probed[~second][::step], *probed[second][::step]}
    return Cohort(data, split.enrolment, [beats for beats in split.probes if beats.label in kept])


def select_for_tuning(data: Dataset, split: IdentifySplit) -> Cohort:
    """Take the probes that a baseline may choose by. As in a search, the others are in the gallery too."""
    probed = np.unique(
        [beats.label for beats in split.probes if split.is_fold or not split.control[beats.label]]
    )
    others = np.setdiff1d(np.arange(len(split.enrolment)), probed)
    if len(split.enrolment) > TUNING_GALLERY:
        probed = _take_evenly(probed, TUNING_GALLERY if split.is_fold else TUNING_GALLERY // 2)
        others = _take_evenly(others, TUNING_GALLERY - len(probed))
    kept = set(probed.tolist())
    enrolment = [split.enrolment[label] for label in np.union1d(probed, others)]
    return Cohort(data, enrolment, [beats for beats in split.probes if beats.label in kept], split.is_fold)


def _take_evenly(labels: np.ndarray, most: int) -> np.ndarray:
    return labels[np.linspace(0, len(labels) - 1, min(most, len(labels))).astype(np.int64)]
