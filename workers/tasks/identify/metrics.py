"""Tallies as scores. `counted` says for each label whether that subject's probes count."""

from functools import partial
from typing import Any

import numpy as np

from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.tally import ProbeTally
from workers.tasks.identify.thresholds import measure_advantage
from workers.tasks.intervals import Interval, bootstrap
from workers.tasks.per_subject import count_ratio, score_rows

# The key `difference` compares the HTM with the best of these. The verdict compares it with the best of all.
_FIXED_BASELINES = ("nearest_neighbour", "lda", "lda_unshrunk")


def measure_top(tally: ProbeTally, counted: np.ndarray, places: int = 1) -> float:
    return float((tally.ranks[counted[tally.labels]] < places).mean())


def score_tally(tally: ProbeTally, counted: np.ndarray) -> dict[str, float]:
    false_accepts, false_rejects = trace_claim_errors(tally, counted)
    crossing = np.abs(false_accepts - false_rejects).argmin()
    return {
        "top1": measure_top(tally, counted),
        "top3": measure_top(tally, counted, 3),
        "vote_top1": float((tally.vote_ranks[counted[tally.vote_labels]] == 0).mean()),
        "record_top1": float((tally.record_ranks[counted[tally.record_labels]] == 0).mean()),
        "eer": float((false_accepts[crossing] + false_rejects[crossing]) / 2),
    }


def trace_claim_errors(tally: ProbeTally, counted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares of false claims accepted and of true claims rejected, as the threshold rises."""
    claimed = tally.claimed[counted[tally.labels]]
    true, false = np.sort(claimed[:, 0]), np.sort(claimed[:, 1:], axis=None)
    thresholds = np.unique(np.concatenate([true, np.nextafter(true, np.inf)]))
    return 1 - np.searchsorted(false, thresholds) / len(false), np.searchsorted(true, thresholds) / len(true)


def find_interval(values: np.ndarray, labels: np.ndarray, plain: bool = False) -> Interval | None:
    """Return the 95% interval of the mean of some values, each of which belongs to a subject."""
    subjects = np.unique(labels, return_inverse=True)[1]
    totals, counts = np.bincount(subjects, values), np.bincount(subjects)
    return bootstrap(score_rows(count_ratio(totals, counts), "ratio"), len(counts), plain)


def summarise_tallies(
    tallies: dict[str, ProbeTally],
    plain: ProbeTally,
    final: ProbeTally,
    counted: np.ndarray,
    plain_intervals: bool = False,
) -> dict[str, Any]:
    """The HTM's scores on some subjects, beside those of the plain merge and of the baselines' `tallies`."""
    bound = partial(find_interval, plain=plain_intervals)
    rows, ranges = counted[final.labels], counted[final.record_labels]
    labels, hits = final.labels[rows], final.ranks[rows] == 0
    baselines = {name: score_tally(tally, counted) for name, tally in tallies.items()}
    best = max(_FIXED_BASELINES, key=lambda name: baselines[name]["top1"])
    rival, paired = tallies[best], np.isin(labels, tallies[best].labels)
    gains = hits[paired].astype(float) - (rival.ranks[counted[rival.labels]] == 0)
    return {
        **score_tally(final, counted),
        "probes": len(labels),
        "probed_subjects": len(np.unique(labels)),
        "intervals": {
            "top1": bound(hits, labels),
            "top3": bound(final.ranks[rows] < 3, labels),
            "record_top1": bound(final.record_ranks[ranges] == 0, final.record_labels[ranges]),
        },
        "plain_merge": score_tally(plain, counted),
        "baselines": baselines,
        "difference": {
            "baseline": best,
            "top1": float(gains.mean()),
            "interval": bound(gains, labels[paired]),
            "probes": len(gains),
        },
    }


def measure_verification(tally: ProbeTally, thresholds: np.ndarray) -> dict[str, float]:
    """Per beat: accept or reject a claim to be a given person."""
    accepted = tally.claimed >= thresholds[tally.claims]
    return {"false_accept": float(accepted[:, 1:].mean()), "false_reject": float(1 - accepted[:, 0].mean())}


def measure_open_set(
    settings: IdentifySettings, tally: ProbeTally, strangers: ProbeTally | None, threshold: float
) -> dict[str, float | None]:
    """Per recording: name someone, or answer "unknown"."""

    def accept(best_two: np.ndarray) -> np.ndarray:
        return measure_advantage(settings, best_two) >= threshold

    return {
        "threshold": threshold,
        "true_accept": float(((tally.record_ranks == 0) & accept(tally.record_scores)).mean()),
        "false_accept_estimate": float(accept(tally.record_rivals).mean()),
        "false_accept": float(accept(strangers.record_scores).mean()) if strangers else None,
        "stranger_recordings": len(strangers.record_scores) if strangers else 0,
    }
