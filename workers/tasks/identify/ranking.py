"""Shortlists: the few likeliest subjects of each probe, with their scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_SCORES_AT_ONCE = 2**22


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
    for start in range(0, len(claims) if length else 0, step):
        rows = slice(start, start + step)
        scores = score(rows)
        best = np.argpartition(scores, -length, axis=1)[:, -length:]
        ranking.labels[rows], ranking.scores[rows] = gallery[best], np.take_along_axis(scores, best, 1)
        places = np.minimum(np.searchsorted(gallery, claims[rows]), len(gallery) - 1)
        ranking.claimed[rows] = np.where(
            gallery[places] == claims[rows], np.take_along_axis(scores, places, 1), 0
        )
    return ranking


def merge_rankings(parts: Sequence[Ranking], length: int) -> Ranking:
    """Order candidates by their scores as they stand. A tie goes to the lower label."""
    labels, scores = np.hstack([part.labels for part in parts]), np.hstack([part.scores for part in parts])
    order = np.lexsort((labels, -scores))[:, :length]
    claimed = np.sum([part.claimed for part in parts], axis=0)
    return Ranking(np.take_along_axis(labels, order, 1), np.take_along_axis(scores, order, 1), claimed)


def vote(ranking: Ranking, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return labels, best first, and their mean scores over some probes.

    Where a subject is missing from a probe's shortlist, it takes that list's lowest score.
    """
    scores = ranking.scores[rows]
    labels, places = np.unique(ranking.labels[rows].ravel(), return_inverse=True)
    means = (np.bincount(places, (scores - scores[:, -1:]).ravel()) + scores[:, -1].sum()) / len(scores)
    order = np.argsort(-means, kind="stable")
    return labels[order], means[order]


def find_recordings(starts: np.ndarray) -> list[slice]:
    edges = [*np.flatnonzero(starts).tolist(), len(starts)]
    return [slice(*pair) for pair in pairwise(edges)]
