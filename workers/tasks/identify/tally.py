"""Streaming probes past a ranker, and keeping only the few numbers of each that the metrics need."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from workers.heap import return_free_memory
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import Batch, stream_batches
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.ranking import Ranking, Votes, vote
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.views import Encoded

IMPOSTORS = 32  # false claims made for each probe, drawn at random from the gallery
UNRANKED = np.iinfo(np.int32).max  # the rank of a subject who missed the shortlist

Ranker = Callable[[Batch, np.ndarray], dict[str, Ranking]]
Probes = TypeVar("Probes", Batch, Encoded)


@dataclass(frozen=True)
class ProbeTally:
    """A rank is the place of the true subject, from 0."""

    # Per probe
    labels: np.ndarray
    ranks: np.ndarray
    answers: np.ndarray
    answer_scores: np.ndarray
    starts: np.ndarray
    claims: np.ndarray  # the true subject, then the impostors
    claimed: np.ndarray  # their scores
    # Per group of `vote_beats` probes
    vote_labels: np.ndarray
    vote_ranks: np.ndarray
    # Per recording
    record_labels: np.ndarray
    record_ranks: np.ndarray
    record_scores: np.ndarray  # the two best scores; 0 where there is nobody to have one
    record_rivals: np.ndarray  # the same among all but the true subject


def tally_probes(
    settings: IdentifySettings, data: Dataset, ranges: Sequence[BeatRange], gallery: int, rank: Ranker
) -> dict[str, ProbeTally]:
    """Read the probes in this process, and tally each ranking that `rank` gives."""
    return tally_batches(settings, stream_batches(settings, data, ranges), gallery, rank)


def tally_batches(
    settings: IdentifySettings,
    batches: Iterable[Probes],
    gallery: int,
    rank: Callable[[Probes, np.ndarray], dict[str, Ranking]],
) -> dict[str, ProbeTally]:
    random = make_random(0, Draw.CLAIMS)  # the same claims for every model
    parts = defaultdict(list)
    for batch in batches:
        shifts = random.integers(1, gallery, (len(batch.labels), 1 + IMPOSTORS))
        shifts[:, 0] = 0
        claims = ((batch.labels[:, None] + shifts) % gallery).astype(np.int32)
        for name, ranking in rank(batch, claims).items():
            parts[name].append(_tally(batch.labels, batch.starts, ranking, claims, settings.vote_beats))
    tallies = {}
    for name in list(parts):
        tallies[name] = _join(parts.pop(name))
        return_free_memory()
    return tallies


def _join(parts: Sequence[ProbeTally]) -> ProbeTally:
    return ProbeTally(
        *(np.concatenate([getattr(one, part.name) for one in parts]) for part in fields(ProbeTally))
    )


def _tally(
    labels: np.ndarray, starts: np.ndarray, ranking: Ranking, claims: np.ndarray, voters: int
) -> ProbeTally:
    rows = np.arange(len(starts))
    within_recording = rows - rows[starts][np.cumsum(starts) - 1]
    group_starts = within_recording % voters == 0
    recordings, record_labels = vote(ranking, starts), labels[starts]
    record_ranks, best = _find_ranks(recordings, record_labels), find_best_scores(recordings, 3)
    found = ranking.labels == labels[:, None]
    return ProbeTally(
        labels=labels,
        ranks=np.where(found.any(axis=1), found.argmax(axis=1), UNRANKED),
        answers=ranking.labels[:, 0].copy(),
        answer_scores=ranking.scores[:, 0].copy(),
        starts=starts,
        claims=claims,
        claimed=ranking.claimed,
        vote_labels=labels[group_starts],
        vote_ranks=_find_ranks(vote(ranking, group_starts), labels[group_starts]),
        record_labels=record_labels,
        record_ranks=record_ranks,
        record_scores=best[:, :2],
        record_rivals=np.where(record_ranks[:, None] <= np.arange(2), best[:, 1:], best[:, :2]),
    )


def find_best_scores(votes: Votes, count: int) -> np.ndarray:
    """Return the `count` best scores of each group, and 0 where it has fewer candidates."""
    best, kept = np.zeros((votes.groups[-1] + 1, count)), votes.ranks < count
    best[votes.groups[kept], votes.ranks[kept]] = votes.scores[kept]
    return best


def _find_ranks(votes: Votes, truth: np.ndarray) -> np.ndarray:
    ranks, right = np.full(len(truth), UNRANKED), votes.labels == truth[votes.groups]
    ranks[votes.groups[right]] = votes.ranks[right]
    return ranks
