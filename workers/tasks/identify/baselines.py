"""Nearest neighbour and LDA on the same beats, copies, split and shards as the HTM."""

from collections.abc import Sequence

import numpy as np

from workers.baselines.templates import Discriminant, NearestNeighbour, Spread, measure_classes
from workers.numbers import divide_up
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import Batch, add_copies, stream_batches
from workers.tasks.identify.protocols import SPLIT_SETTINGS, BeatRange, IdentifySplit
from workers.tasks.identify.ranking import Ranking, merge_rankings, rank_gallery
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.shard import deal_runs
from workers.tasks.identify.tally import ProbeTally, tally_probes
from workers.tasks.shards import Shards

_DEPENDS_ON = (
    *SPLIT_SETTINGS,
    "baseline_subjects",
    *(
        "shards",
        "shortlist",
        "vote_beats",
        "window_seconds",
        "window_overlap",
        "copies",
        "stretch",
        "drift_mv",
    ),
)
# No one shrinkage was best under every protocol on the optimisation subjects, so both ends are reported.
_SHRINKAGES = {"lda": 1e-4, "lda_unshrunk": 1e-10}
_REMEMBERED = 16

_tallies: dict[tuple[object, ...], dict[str, ProbeTally]] = {}


def tally_baselines(
    settings: IdentifySettings, data: Dataset, split: IdentifySplit, shards: Shards
) -> dict[str, ProbeTally]:
    """Score the baselines, unless an earlier trial in this process did. This replaces the shards."""
    key = (data.key, *(getattr(settings, name) for name in _DEPENDS_ON))
    if key not in _tallies:
        shards.start(
            BaselineShard, [(settings, data, runs) for runs in deal_runs(split.enrolment, settings.shards)]
        )
        shards.call("fit", shards.call("spread"))

        def rank(batch: Batch, claims: np.ndarray) -> dict[str, Ranking]:
            parts = shards.call("match", _flatten(batch), claims)
            return {
                name: merge_rankings([part[name] for part in parts], settings.shortlist) for name in parts[0]
            }

        if len(_tallies) == _REMEMBERED:
            del _tallies[next(iter(_tallies))]
        _tallies[key] = tally_probes(
            settings, data, _thin(split, settings.baseline_subjects), len(split.names), rank
        )
    return _tallies[key]


def _thin(split: IdentifySplit, most: int) -> list[BeatRange]:
    """Nearest neighbour costs probes times enrolled beats, so take every n-th subject of each half."""
    probed = np.unique([run.label for run in split.probes])
    step = divide_up(len(probed), most)
    kept = {label for half in (False, True) for label in probed[split.control[probed] == half][::step]}
    return [run for run in split.probes if run.label in kept]


class BaselineShard:
    def __init__(self, settings: IdentifySettings, data: Dataset, runs: Sequence[BeatRange]) -> None:
        parts, labels = [], []
        for batch in stream_batches(settings, data, runs):
            copied = add_copies(settings, batch, make_random(0, Draw.COPIES, int(batch.labels[0])))
            order = np.argsort(copied.labels, kind="stable")
            parts.append(_flatten(copied)[order])
            labels.append(copied.labels[order])
        examples = np.concatenate(parts)
        parts.clear()
        self._gallery, starts = np.unique(np.concatenate(labels), return_index=True)
        self._neighbour = NearestNeighbour(_halve(examples), starts)
        self._means, self._spread = measure_classes(examples, starts)
        self._shortlist = settings.shortlist

    def spread(self) -> Spread:
        return self._spread

    def fit(self, spreads: Sequence[Spread]) -> None:
        self._ldas = {name: Discriminant(self._means, spreads, value) for name, value in _SHRINKAGES.items()}

    def match(self, probes: np.ndarray, claims: np.ndarray) -> dict[str, Ranking]:
        def rank(model: NearestNeighbour | Discriminant, values: np.ndarray) -> Ranking:
            return rank_gallery(
                lambda rows: model.score(values[rows]), self._gallery, claims, self._shortlist
            )

        ldas = {name: rank(model, probes) for name, model in self._ldas.items()}
        return {"nearest_neighbour": rank(self._neighbour, _halve(probes)), **ldas}


def _flatten(batch: Batch) -> np.ndarray:
    """Each beat at 250 Hz, counted from its median as in the encoder."""
    waves = batch.waves[..., ::2]
    return (waves - np.median(waves, axis=2, keepdims=True)).reshape(len(waves), -1)


def _halve(rows: np.ndarray) -> np.ndarray:
    """Distances at 125 Hz find the same neighbours, at half the cost."""
    return rows[:, 0::2] + rows[:, 1::2]
