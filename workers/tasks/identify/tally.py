"""Streaming probes past a ranker, and keeping only the few numbers of each that the metrics need."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import Batch, stream_batches
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.ranking import Ranking, find_recordings, vote
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings

IMPOSTORS = 32  # false claims made for each probe, drawn at random from the gallery
UNRANKED = np.iinfo(np.int32).max  # the rank of a subject who missed the shortlist

Ranker = Callable[[Batch, np.ndarray], dict[str, Ranking]]


@dataclass(frozen=True)
class ProbeTally:
    """A rank is the place of the true subject, from 0."""

    # Per probe
    labels: np.ndarray
    ranks: np.ndarray
    answers: np.ndarray
    starts: np.ndarray
    claims: np.ndarray  # the true subject, then the impostors
    claimed: np.ndarray  # their scores
    # Per group of `vote_beats` probes
    vote_labels: np.ndarray
    vote_ranks: np.ndarray
    # Per recording
    record_labels: np.ndarray
    record_ranks: np.ndarray
    record_scores: np.ndarray  # of the answer
    record_rivals: np.ndarray  # the best score of anyone but the true subject


def tally_probes(
    settings: IdentifySettings, data: Dataset, ranges: Sequence[BeatRange], gallery: int, rank: Ranker
) -> dict[str, ProbeTally]:
    random = make_random(0, Draw.CLAIMS)  # the same claims for every model
    parts = defaultdict(list)
    for batch in stream_batches(settings, data, ranges):
        shifts = random.integers(1, gallery, (len(batch.labels), 1 + IMPOSTORS))
        shifts[:, 0] = 0
        claims = ((batch.labels[:, None] + shifts) % gallery).astype(np.int32)
        for name, ranking in rank(batch, claims).items():
            parts[name].append(_tally(batch, ranking, claims, settings.vote_beats))
    return {
        name: ProbeTally(
            *(np.concatenate([getattr(one, part.name) for one in batches]) for part in fields(ProbeTally))
        )
        for name, batches in parts.items()
    }


def _tally(batch: Batch, ranking: Ranking, claims: np.ndarray, voters: int) -> ProbeTally:
    labels, ranges = batch.labels, find_recordings(batch.starts)
    groups = [
        slice(at, min(at + voters, span.stop))
        for span in ranges
        for at in range(span.start, span.stop, voters)
    ]
    record_labels, vote_labels = (labels[[rows.start for rows in slices]] for slices in (ranges, groups))
    votes = [(*vote(ranking, span), label) for span, label in zip(ranges, record_labels, strict=True)]
    return ProbeTally(
        labels=labels,
        ranks=_find_ranks(ranking.labels, labels[:, None]),
        answers=ranking.labels[:, 0].copy(),
        starts=batch.starts,
        claims=claims,
        claimed=ranking.claimed,
        vote_labels=vote_labels,
        vote_ranks=np.array([_find_ranks(vote(ranking, rows)[0], labels[rows.start]) for rows in groups]),
        record_labels=record_labels,
        record_ranks=np.array([_find_ranks(order, label) for order, _, label in votes]),
        record_scores=np.array([scores[0] for _, scores, _ in votes]),
        record_rivals=np.array([scores[order != label][0] for order, scores, label in votes]),
    )


def _find_ranks(order: np.ndarray, labels: np.ndarray) -> np.ndarray:
    found = order == labels
    return np.where(found.any(axis=-1), found.argmax(axis=-1), UNRANKED)
