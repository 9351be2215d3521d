"""When to accept a match. Every threshold is set on enrolment beats, so no probe has a say in it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import load_batch
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.sampling import sample_subjects, set_aside
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.swarm import FINAL, IdentifySwarm
from workers.tasks.identify.tally import tally_probes

_CALIBRATION_BEATS = 2000
_COHORT_BEATS = 600
_FLOOR = 0.5  # of the threshold for unknown people, as a share of what enrolled people score as themselves
_SUBJECTS_AT_ONCE = 1024


def calibrate(
    swarm: IdentifySwarm, data: Dataset, enrolment: Sequence[Sequence[BeatRange]]
) -> tuple[float, np.ndarray]:
    """Return the score under which a recording is unknown, and that which each subject's claimants need."""
    settings = swarm.settings
    ranges = _sample_runs(swarm, enrolment, _CALIBRATION_BEATS)
    tally = tally_probes(settings, data, ranges, len(enrolment), swarm.rank)[FINAL]
    # To everyone else in the gallery an enrolled person is a stranger, so their best rival shows how well
    # a stranger does. A gallery of a few people has too few rivals for that, hence the floor.
    rivals = float(np.quantile(tally.record_rivals, 1 - settings.false_accept))
    unknown = max(rivals, _FLOOR * float(np.median(tally.claimed[:, 0])))
    if settings.accept == "personal":
        return unknown, _calibrate_each(swarm, data, enrolment)
    return unknown, np.full(len(enrolment), np.quantile(tally.claimed[:, 1:], 1 - settings.false_accept))


def _calibrate_each(
    swarm: IdentifySwarm, data: Dataset, enrolment: Sequence[Sequence[BeatRange]]
) -> np.ndarray:
    """Fit a normal distribution to what other people's beats score as each subject."""
    cohort = load_batch(swarm.settings, data, _sample_runs(swarm, enrolment, _COHORT_BEATS))
    thresholds = []
    for start in range(0, len(enrolment), _SUBJECTS_AT_ONCE):
        claims = np.tile(
            np.arange(start, min(start + _SUBJECTS_AT_ONCE, len(enrolment))), (len(cohort.labels), 1)
        )
        scores, others = swarm.rank(cohort, claims)[FINAL].claimed, claims != cohort.labels[:, None]
        deviations = ndtri(1 - swarm.settings.false_accept)
        thresholds.append(scores.mean(axis=0, where=others) + deviations * scores.std(axis=0, where=others))
    return np.concatenate(thresholds)


def _sample_runs(
    swarm: IdentifySwarm, enrolment: Sequence[Sequence[BeatRange]], beats: int
) -> list[BeatRange]:
    random = make_random(swarm.settings.seed, Draw.CALIBRATION)
    aside = [set_aside(ranges, swarm.settings.calibration_beats)[1] for ranges in enrolment]
    return [span for ranges in sample_subjects(aside, beats, random) for span in ranges]
