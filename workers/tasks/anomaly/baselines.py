"""What the HTM's scores are compared with, on the same detected beats."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product

import numpy as np

from workers.baselines.gated_mean import score_gated_mean
from workers.baselines.normal_range import score_normal_range
from workers.ecg.streaming.intervals import NORMAL_HIGH, NORMAL_LOW
from workers.files import Arrays
from workers.tasks.anomaly.encoding import scale_deviations
from workers.tasks.anomaly.roc import measure_auroc
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import join_tallies, tally_recording
from workers.tasks.common.kept import Kept, compute_once
from workers.tasks.dataset import Dataset

BASELINES = ("running_median", "normal_range", "inputs_alone", "gated_mean")
RUNNING_MEDIAN, NORMAL_RANGE, INPUTS_ALONE, GATED_MEAN = BASELINES

# The gated mean's grid. Of two candidates that score alike, the earlier one wins.
LIMITS = (0.2, 0.1, 0.3)
RATES = (0.02, 0.005, 0.08)
ALLOWANCES = (1.0, 0.0, 2.0)

_VERSION = 1  # Raise it when the grid or the gated mean changes.
# The settings that decide which values the HTM sees, set to show the six deviations as they are.
_PLAIN_INPUTS: dict[str, str | float] = {"encoder": "deviations", "rhythm_gain": 1.0, "shape_gain": 1.0}


@dataclass(frozen=True)
class GatedMeanChoice:
    inputs: dict[str, str | float]  # values of the settings in _PLAIN_INPUTS
    limit: float  # It learns from beats whose mean scaled deviation is at most this.
    rate: float
    allowance: float


def score_baselines(settings: AnomalySettings, choice: GatedMeanChoice, arrays: Arrays) -> Arrays:
    """As with the HTM, a disturbed beat scores 0."""
    scores = {
        RUNNING_MEDIAN: arrays["running_median"],
        NORMAL_RANGE: score_normal_range(arrays["intervals"], NORMAL_LOW, NORMAL_HIGH),
        INPUTS_ALONE: scale_deviations(settings, arrays["deviations"]).mean(axis=1),
        GATED_MEAN: _score_gated(settings, choice, arrays),
    }
    return {name: np.where(arrays["disturbed"], 0.0, values) for name, values in scores.items()}


def tune_gated_mean(settings: AnomalySettings, data: Dataset, positions: Sequence[int]) -> GatedMeanChoice:
    """Choose by AUROC on these recordings. It is offered the plain deviations, and the HTM's own inputs."""
    winners = []
    for inputs in (_PLAIN_INPUTS, {name: getattr(settings, name) for name in _PLAIN_INPUTS}):
        recipe = {GATED_MEAN: _VERSION, "inputs": inputs, "positions": positions, "warmup": settings.warmup}
        search = partial(_search_grid, settings, data, positions, inputs)
        winners.append(compute_once(data, recipe, search).values)
    return GatedMeanChoice(**max(winners, key=lambda winner: winner["auroc"])["choice"])


def _search_grid(
    settings: AnomalySettings, data: Dataset, positions: Sequence[int], inputs: dict[str, str | float]
) -> Kept:
    recordings = list(zip(positions, data.read(positions), strict=True))

    def try_each() -> Iterator[tuple[float, GatedMeanChoice]]:
        for values in product(LIMITS, RATES, ALLOWANCES):
            choice, parts = GatedMeanChoice(inputs, *values), []
            for position, arrays in recordings:
                scores = {GATED_MEAN: _score_gated(settings, choice, arrays)}
                parts.append(tally_recording(position, arrays, scores, settings.warmup))
            tally = join_tallies(parts)
            yield measure_auroc(tally.judge(GATED_MEAN), tally.abnormal) or 0.0, choice

    auroc, choice = max(try_each(), key=lambda tried: tried[0])
    return Kept({"auroc": auroc, "choice": asdict(choice)})


def _score_gated(settings: AnomalySettings, choice: GatedMeanChoice, arrays: Arrays) -> np.ndarray:
    settings, seen = settings.model_copy(update=choice.inputs), ~arrays["disturbed"]
    scaled = scale_deviations(settings, arrays["deviations"][seen])
    values = [] if settings.encoder == "intervals" else [scaled]
    if settings.encoder != "deviations":
        values.append(_scale_intervals(arrays["intervals"][seen]))
    scores = np.zeros(len(seen))
    learns = scaled.mean(axis=1) <= choice.limit
    scores[seen] = score_gated_mean(np.hstack(values), learns, choice.rate, choice.allowance)
    return scores


def _scale_intervals(intervals: np.ndarray) -> np.ndarray:
    """Give each interval three values from 0 to 1: how long it is, how short, and whether it is missing.

    As in the encoder, they reach one width of the normal range beyond either end of it.
    """
    length = np.clip((intervals - NORMAL_LOW) / (NORMAL_HIGH - NORMAL_LOW) + 1, 0, 3) / 3
    return np.nan_to_num(np.hstack([length, 1 - length, np.isnan(intervals)]))
