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
from workers.tasks.anomaly.encoding import describe_inputs, measure_inputs, scale_deviations
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import measure_pooled_auroc
from workers.tasks.core.rivals import Choice, choose_best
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
        described = [inputs, describe_inputs(settings.model_copy(update=inputs))]
        recipe = {
            GATED_MEAN: _VERSION,
            "inputs": described,
            "positions": positions,
            "warmup": settings.warmup,
        }
        winners.append(
            choose_best(data, recipe, partial(_try_each, settings, data, positions, inputs))[GATED_MEAN]
        )
    return GatedMeanChoice(**max(winners, key=lambda winner: winner.score).parameters)


def _try_each(
    settings: AnomalySettings, data: Dataset, positions: Sequence[int], inputs: dict[str, str | float]
) -> Iterator[Choice]:
    recordings = list(zip(positions, data.read(positions), strict=True))
    for values in product(LIMITS, RATES, ALLOWANCES):
        choice = GatedMeanChoice(inputs, *values)
        scored = ((at, arrays, _score_gated(settings, choice, arrays)) for at, arrays in recordings)
        yield Choice(GATED_MEAN, asdict(choice), measure_pooled_auroc(scored, settings.warmup))


def _score_gated(settings: AnomalySettings, choice: GatedMeanChoice, arrays: Arrays) -> np.ndarray:
    settings, seen = settings.model_copy(update=choice.inputs), ~arrays["disturbed"]
    learns = scale_deviations(settings, arrays["deviations"][seen]).mean(axis=1) <= choice.limit
    scores = np.zeros(len(seen))
    if seen.any():
        scores[seen] = score_gated_mean(
            measure_inputs(settings, arrays)[seen], learns, choice.rate, choice.allowance
        )
    return scores
