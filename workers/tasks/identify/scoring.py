"""Probing a cohort that is enrolled, and writing what was found as an outcome."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from workers.tasks.dataset import Dataset
from workers.tasks.identify import figures
from workers.tasks.identify.metrics import (
    count_per_subject,
    measure_open_set,
    measure_top,
    measure_verification,
    summarise_tallies,
)
from workers.tasks.identify.protocols import PROTOCOLS, IdentifySplit
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.swarm import FINAL, PLAIN, IdentifySwarm
from workers.tasks.identify.tally import ProbeTally
from workers.tasks.identify.thresholds import Thresholds
from workers.tasks.outcome import Headline, Outcome


@dataclass(frozen=True)
class ScoredCohort:
    """Some data, how it is divided, and how the baselines did on it."""

    settings: IdentifySettings
    data: Dataset
    split: IdentifySplit
    baselines: dict[str, ProbeTally]
    baseline_seconds: float
    is_test: bool  # Of a second data set, both halves are held out.

    @property
    def held_out(self) -> np.ndarray:
        return self.split.control | self.is_test


def score_cohort(
    swarm: IdentifySwarm, cohort: ScoredCohort, thresholds: Thresholds, train_seconds: float
) -> Outcome:
    settings, data, split, baselines = cohort.settings, cohort.data, cohort.split, cohort.baselines
    gallery, began = len(split.names), time.perf_counter()
    tallies = swarm.tally(data, split.probes, gallery)
    strangers = swarm.tally(data, split.strangers, gallery).get(FINAL)
    probe_seconds = time.perf_counter() - began

    final, everyone = tallies[FINAL], np.ones(gallery, bool)
    summarise = partial(summarise_tallies, baselines, tallies[PLAIN], final)
    ranks = range(1, min(settings.shortlist, gallery) + 1)
    metrics = {
        **summarise(everyone),
        "subjects": gallery,
        "protocol": settings.protocol,
        "chance": {"top1": 1 / gallery, "top3": min(3 / gallery, 1.0)},
        "control": summarise(split.control),
        "optimisation": summarise(~split.control),
        "rank_curve": [measure_top(final, everyone, rank) for rank in ranks],
        "verification": measure_verification(final, thresholds.claims),
        "open_set": measure_open_set(settings, final, strangers, thresholds.unknown),
        "data": data.describe(),
        "times": {"baselines": cohort.baseline_seconds, "train": train_seconds, "probe": probe_seconds},
        "seconds": cohort.baseline_seconds + train_seconds + time.perf_counter() - began,
    }
    drawn = {"HTM": final, **({"plain merge": tallies[PLAIN]} if settings.combiner else {}), **baselines}
    shown = replace(split, control=cohort.held_out)
    return Outcome(
        objective=metrics["optimisation"]["top1"],
        metrics=metrics,
        headline=_write_headline(cohort, metrics),
        per_subject=count_per_subject(split.names, final, baselines, cohort.held_out),
        figures=[
            figures.draw_rank_curve(drawn, shown, settings.shortlist),
            figures.draw_claim_errors(drawn, shown),
            figures.draw_confused_subjects(final, shown),
            *figures.draw_matches(settings, data, shown, final),
        ],
        warnings=[*_warn_of_thinning(metrics), *_warn_of_days(cohort)],
    )


def _write_headline(cohort: ScoredCohort, metrics: dict[str, Any]) -> Headline:
    settings = cohort.settings
    held_out, role = (metrics, "test") if cohort.is_test else (metrics["control"], "control")
    unit = f"{settings.window_seconds:g} s window" if settings.window_seconds else "beat"
    return Headline(
        metric=f"top-1 per {unit}",
        held_out=f"{held_out['probed_subjects']} {role} subjects, among {metrics['subjects']} enrolled",
        protocol=f"{settings.protocol}: {PROTOCOLS[settings.protocol].summary}",
        value=held_out["top1"],
        interval=held_out["intervals"]["top1"],
        chance=metrics["chance"]["top1"],
        baselines={name: scores["top1"] for name, scores in held_out["baselines"].items()},
        plain_merge=held_out["plain_merge"]["top1"] if settings.combiner else None,
        also={
            f"top-3 per {unit}": held_out["top3"],
            "top-1 per recording": held_out["record_top1"],
            "equal error rate": held_out["eer"],
        },
    )


def _warn_of_thinning(metrics: dict[str, Any]) -> list[str]:
    paired, probes = metrics["difference"]["probes"], metrics["probes"]
    if paired == probes:
        return []
    return [
        f"The baselines were scored on {paired:,} of the {probes:,} probes, against the whole "
        "gallery. Raise baseline_subjects to score them on all."
    ]


def _warn_of_days(cohort: ScoredCohort) -> list[str]:
    """A second recording sounds like a later visit, but is often taken minutes after the first."""
    if cohort.settings.protocol != "cross-record":
        return []
    entries, split = cohort.data.entries, cohort.split
    same = undated = 0
    for span in split.probes:
        probed = entries[span.position].meta["date"]
        enrolled = entries[split.enrolment[span.label][0].position].meta["date"]
        if probed is None or enrolled is None:
            undated += 1
        elif probed == enrolled:
            same += 1
    total = len(split.probes)
    if same:
        which = f"All {total:,}" if same == total else f"{same:,} of the {total:,}"
        return [
            f"{which} probe recordings are from the day of enrolment, so this score says little about "
            "recognising someone later. protocol=cross-day tests that."
        ]
    if undated:
        return [
            f"{undated:,} of the {total:,} probe recordings lack a date, "
            "and may be from the day of enrolment."
        ]
    return []
