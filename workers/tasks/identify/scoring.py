"""From the ranked probes of a cohort to a trial's findings."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from workers.tasks.core.predictions import ACCURACY, HeldOutAnswers, Predictions
from workers.tasks.core.trial import Findings, Study, name_model
from workers.tasks.identify import figures
from workers.tasks.identify.beats import list_times
from workers.tasks.identify.metrics import (
    measure_open_set,
    measure_top,
    measure_verification,
    summarise_tallies,
)
from workers.tasks.identify.protocols import IdentifySplit
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.tally import ProbeTally
from workers.tasks.identify.thresholds import Thresholds
from workers.tasks.outcome import Headline


@dataclass(frozen=True)
class RankedCohort:
    """How the model and its baselines ranked the probes of one study."""

    study: Study[IdentifySettings]
    baselines: dict[str, ProbeTally]
    final: ProbeTally
    plain: ProbeTally | None = None  # The HTM without its combiner, if it has one.
    strangers: ProbeTally | None = None
    thresholds: Thresholds | None = None  # Only the HTM has them.

    @property
    def split(self) -> IdentifySplit:
        return cast(IdentifySplit, self.study.split)


def write_findings(cohort: RankedCohort) -> Findings:
    settings, split, final, thresholds = cohort.study.settings, cohort.split, cohort.final, cohort.thresholds
    gallery = len(split.names)
    everyone = np.ones(gallery, bool)
    summarise = partial(
        summarise_tallies,
        cohort.baselines,
        cohort.plain or final,
        final,
        plain_intervals=settings.plain_intervals,
    )
    ranks = range(1, min(settings.shortlist, gallery) + 1)
    metrics = {
        **summarise(everyone),
        "subjects": gallery,
        "protocol": settings.protocol,
        "chance": {"top1": 1 / gallery, "top3": min(3 / gallery, 1.0)},
        "control": summarise(split.control),
        "optimisation": summarise(~split.control),
        "rank_curve": [measure_top(final, everyone, rank) for rank in ranks],
        "verification": thresholds and measure_verification(final, thresholds.claims),
        "open_set": thresholds and measure_open_set(settings, final, cohort.strangers, thresholds.unknown),
    }
    drawn = {name_model(settings): final, **({"plain merge": cohort.plain} if cohort.plain else {})}
    drawn |= {name: tally for name, tally in cohort.baselines.items() if name not in drawn}
    shown = replace(split, control=split.is_held_out)
    return Findings(
        metrics["optimisation"]["top1"],
        metrics,
        _write_headline(cohort, metrics),
        _collect_answers(cohort),
        [
            figures.draw_rank_curve(drawn, shown, settings.shortlist),
            figures.draw_claim_errors(drawn, shown),
            figures.draw_confused_subjects(final, shown),
            *figures.draw_matches(settings, cohort.study.data, shown, final),
        ],
        [*_warn_of_thinning(metrics), *_warn_of_days(cohort)],
    )


def _collect_answers(cohort: RankedCohort) -> HeldOutAnswers:
    split, is_held_out = cohort.split, cohort.split.is_held_out
    ranges = [span for span in split.probes if is_held_out[span.label]]
    times = list_times(cohort.study.settings, cohort.study.data, ranges)
    sizes = list(map(len, times))
    recordings = np.repeat([span.position for span in ranges], sizes)
    labels, seconds = np.repeat([span.label for span in ranges], sizes), np.concatenate(times)

    def predict(tally: ProbeTally) -> Predictions:
        """A baseline may have been asked about some of the subjects only."""
        asked, rows = np.isin(labels, tally.labels), is_held_out[tally.labels]
        return Predictions(
            recordings[asked], seconds[asked], labels[asked], tally.answers[rows], tally.answer_scores[rows]
        )

    probed = {split.names[span.label] for span in ranges}
    subjects = [subject for subject in split.held_out if subject.name in probed]
    baselines = {name: predict(tally) for name, tally in cohort.baselines.items()}
    return HeldOutAnswers(subjects, split.names, ACCURACY, predict(cohort.final), baselines)


def _write_headline(cohort: RankedCohort, metrics: dict[str, Any]) -> Headline:
    settings, split = cohort.study.settings, cohort.split
    held_out = metrics if cohort.study.is_test else metrics["control"]
    unit = f"{settings.window_seconds:g} s window" if settings.window_seconds else "beat"
    return Headline(
        metric=f"top-1 per {unit}",
        held_out=f"{held_out['probed_subjects']} {split.held_out_text}, among {metrics['subjects']} enrolled",
        protocol=split.summary,
        value=held_out["top1"],
        interval=held_out["intervals"]["top1"],
        chance=metrics["chance"]["top1"],
        baselines={name: scores["top1"] for name, scores in held_out["baselines"].items()},
        plain_merge=held_out["plain_merge"]["top1"] if cohort.plain else None,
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


def _warn_of_days(cohort: RankedCohort) -> list[str]:
    """A second recording sounds like a later visit, but is often taken minutes after the first."""
    if cohort.study.settings.protocol != "cross-record":
        return []
    entries, split = cohort.study.data.entries, cohort.split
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
