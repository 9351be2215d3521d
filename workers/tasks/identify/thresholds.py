"""When to accept a match. Every threshold is set on enrolment beats, so no probe has a say in it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from workers.tasks.dataset import Dataset
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.sampling import sample_subjects, set_aside
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.swarm import FINAL, Enrolment, IdentifySwarm

_CALIBRATION_BEATS = 2000
_COHORT_BEATS = 600
_FLOOR = 0.5  # of the threshold for unknown people, as a share of what enrolled people score as themselves
_FEW_SUBJECTS = 30  # The margin lowers that floor in full only in galleries much larger than this.
_SUBJECTS_AT_ONCE = 1024


@dataclass(frozen=True)
class Thresholds:
    unknown: float  # A recording is unknown if `measure_advantage` gives less than this.
    claims: np.ndarray  # A claim to be a subject needs that subject's score.


def measure_advantage(settings: IdentifySettings, best_two: np.ndarray) -> np.ndarray:
    """Return each best score less the `margin` share of its runner-up.

    On a later day all of a person's scores sink, but their own still stands out from the next best.
    """
    return best_two[:, 0] - settings.margin * np.maximum(best_two[:, 1], 0)


def calibrate(swarm: IdentifySwarm, data: Dataset, enrolment: Enrolment) -> Thresholds:
    settings = swarm.settings
    tally = swarm.tally(data, _sample_ranges(swarm, enrolment, _CALIBRATION_BEATS), len(enrolment))[FINAL]
    # To everyone else in the gallery an enrolled person is a stranger, so their best rivals show how well
    # a stranger does. A gallery of a few people has too few rivals for that, hence the floor.
    advantages, share = measure_advantage(settings, tally.record_rivals), settings.false_accept
    share -= settings.caution * math.sqrt(share * (1 - share) / len(advantages))
    rivals = float(np.quantile(advantages, 1 - max(share, 0)))
    floor = _FLOOR * float(np.median(tally.claimed[:, 0]))
    floor *= 1 - settings.margin * len(enrolment) / (len(enrolment) + _FEW_SUBJECTS)
    if settings.accept == "personal":
        claims = _calibrate_each(swarm, data, enrolment)
    else:
        claims = np.full(len(enrolment), np.quantile(tally.claimed[:, 1:], 1 - settings.false_accept))
    return Thresholds(max(rivals, floor), claims)


def carry_over(
    thresholds: Thresholds, swarm: IdentifySwarm, data: Dataset, enrolment: Enrolment
) -> Thresholds:
    """Keep the thresholds for another cohort. Only personal ones must come from its own enrolment beats."""
    if swarm.settings.accept == "personal":
        return Thresholds(thresholds.unknown, _calibrate_each(swarm, data, enrolment))
    return Thresholds(thresholds.unknown, np.full(len(enrolment), thresholds.claims[0]))


def _calibrate_each(swarm: IdentifySwarm, data: Dataset, enrolment: Enrolment) -> np.ndarray:
    """Fit a normal distribution to what other people's beats score as each subject."""
    cohort = swarm.load_probes(data, _sample_ranges(swarm, enrolment, _COHORT_BEATS))
    thresholds = []
    for start in range(0, len(enrolment), _SUBJECTS_AT_ONCE):
        claims = np.tile(
            np.arange(start, min(start + _SUBJECTS_AT_ONCE, len(enrolment))), (len(cohort.labels), 1)
        )
        scores, others = swarm.rank(cohort, claims)[FINAL].claimed, claims != cohort.labels[:, None]
        deviations = ndtri(1 - swarm.settings.false_accept)
        thresholds.append(scores.mean(axis=0, where=others) + deviations * scores.std(axis=0, where=others))
    return np.concatenate(thresholds)


def _sample_ranges(swarm: IdentifySwarm, enrolment: Enrolment, beats: int) -> list[BeatRange]:
    random = make_random(swarm.settings.seed, Draw.CALIBRATION)
    aside = [set_aside(ranges, swarm.settings.calibration_beats)[1] for ranges in enrolment]
    return [span for ranges in sample_subjects(aside, beats, random) for span in ranges]
