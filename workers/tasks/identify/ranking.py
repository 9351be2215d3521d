"""Shortlists: the few likeliest subjects of each probe, with their scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from workers.htm.simd import address, load, lowest_bit, to_bits
from workers.jit import kernel, reads, writes

_SCORES_AT_ONCE = 2**21
_LANES = 32


@dataclass(frozen=True)
class Ranking:
    """A row per probe. Claims are asked about separately, and have no influence on the shortlist."""

    labels: np.ndarray  # the shortlist, best first
    scores: np.ndarray
    claimed: np.ndarray  # the scores of the subjects whom the probe was claimed to be


def rank_gallery(
    score: Callable[[slice], np.ndarray], gallery: np.ndarray, claims: np.ndarray, length: int
) -> Ranking:
    """Rank one shard's subjects, whose labels ascend, some probes at a time. Others' claims score 0."""
    length = min(length, len(gallery))
    ranking = Ranking(
        np.empty((len(claims), length), np.int32),
        np.empty((len(claims), length), np.float32),
        np.zeros(claims.shape, np.float32),
    )
    step = max(1, _SCORES_AT_ONCE // max(len(gallery), 1))
    place_of = np.full(max(gallery.max(initial=0), claims.max(initial=0)) + 1, -1)  # by label
    place_of[gallery] = np.arange(len(gallery))
    for start in range(0, len(claims) if length else 0, step):
        rows = slice(start, start + step)
        scores = score(rows)
        best = _find_best(scores, length)
        ranking.labels[rows], ranking.scores[rows] = gallery[best], np.take_along_axis(scores, best, 1)
        places = place_of[claims[rows]]
        owned = np.nonzero(places >= 0)
        ranking.claimed[rows][owned] = scores[owned[0], places[owned]]
    return ranking


def _find_best(scores: np.ndarray, length: int) -> np.ndarray:
    """Return the places of each row's `length` highest scores. Of equal ones, the earlier counts."""
    places = np.empty((len(scores), length), np.int64)
    _keep_highest(np.ascontiguousarray(scores, np.float32), places, np.empty(places.shape, np.float32))
    return places


@kernel(reads(np.float32, 2), writes(np.int64, 2), writes(np.float32, 2))
def _keep_highest(scores: Any, places: Any, values: Any) -> None:
    """Fill each row of `values` with its highest scores, descending, and `places` with where they are."""
    size, last = scores.shape[1], places.shape[1] - 1
    for row in range(len(scores)):
        for rank in range(last + 1):
            places[row, rank], values[row, rank] = rank, -np.inf
        for start in range(0, size, _LANES):
            # Most runs of scores hold none that is high enough, which one vector comparison shows.
            if start + _LANES <= size:
                higher = to_bits(load(address(scores), row * size + start, _LANES) > values[row, last])
            else:
                higher = (1 << (size - start)) - 1
            while higher:
                place = start + lowest_bit(higher)
                higher &= higher - 1
                score, rank = scores[row, place], last
                if score > values[row, last]:
                    while rank and score > values[row, rank - 1]:
                        places[row, rank], values[row, rank] = places[row, rank - 1], values[row, rank - 1]
                        rank -= 1
                    places[row, rank], values[row, rank] = place, score


def merge_rankings(parts: Sequence[Ranking], length: int) -> Ranking:
    """Order candidates by their scores as they stand. A tie goes to the lower label."""
    labels, scores = np.hstack([part.labels for part in parts]), np.hstack([part.scores for part in parts])
    order = np.lexsort((labels, -scores))[:, :length]
    claimed = np.sum([part.claimed for part in parts], axis=0)
    return Ranking(np.take_along_axis(labels, order, 1), np.take_along_axis(scores, order, 1), claimed)


@dataclass(frozen=True)
class Votes:
    """The candidates of some groups of probes: one group after another, and within each the best first."""

    groups: np.ndarray
    ranks: np.ndarray  # within the group, from 0
    labels: np.ndarray
    scores: np.ndarray  # the mean over the group's probes


def vote(ranking: Ranking, starts: np.ndarray) -> Votes:
    """Let groups of successive probes vote. `starts` says whether a probe is the first of its group.

    Where a subject is missing from a probe's shortlist, it takes that list's lowest score.
    """
    edges, lowest = np.append(np.flatnonzero(starts), len(starts)), ranking.scores[:, -1]
    floors = np.array([lowest[first:end].sum() for first, end in pairwise(edges.tolist())])
    gallery = int(ranking.labels.max()) + 1
    keys = (np.cumsum(starts)[:, None] - 1) * gallery + ranking.labels
    candidates, places = np.unique(keys.ravel(), return_inverse=True)
    groups, labels = np.divmod(candidates, gallery)
    totals = np.bincount(places, (ranking.scores - lowest[:, None]).ravel()) + floors[groups]
    means = totals / np.diff(edges)[groups]
    order = np.lexsort((-means, groups))
    return Votes(
        groups, np.arange(len(groups)) - np.searchsorted(groups, groups), labels[order], means[order]
    )
