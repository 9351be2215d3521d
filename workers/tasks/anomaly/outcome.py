"""From the scored beats of one data set to a trial's outcome: metrics, headline, figures and warnings."""

from functools import partial
from typing import Any

from workers.tasks.anomaly import figures
from workers.tasks.anomaly.metrics import FALSE_ALARMS, count_by_subject, list_recordings, summarise
from workers.tasks.anomaly.protocols import AnomalySplit, list_positions
from workers.tasks.anomaly.roc import find_threshold
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import HTM, AnomalyTally
from workers.tasks.dataset import Dataset
from workers.tasks.outcome import Headline, Outcome

_CHANCE = 0.5
_LOWEST_THRESHOLD = 1e-6  # A score of 0 never raises an alert.


def calibrate_alerts(tally: AnomalyTally, false_alarms: float) -> float:
    """Return the HTM's threshold for this share of false alarms."""
    return min(max(find_threshold(tally.judge(HTM), tally.abnormal, false_alarms), _LOWEST_THRESHOLD), 1.0)


def write_outcome(
    settings: AnomalySettings,
    data: Dataset,
    split: AnomalySplit,
    tally: AnomalyTally,
    threshold: float,
    test: Outcome | None = None,
) -> Outcome:
    score = partial(summarise, tally, threshold=threshold, record_share=settings.record_share)
    control = tally.select(list_positions(split.control))
    held_out = score(split.control)
    metrics = {
        **(held_out if split.reported == split.control else score(split.reported)),
        "threshold": threshold,
        "protocol": split.name,
        "chance": {"auroc": _CHANCE},
        "control": held_out,
        "recordings": list_recordings(tally.select(list_positions(split.reported)), data.entries, threshold),
        "data": data.describe(),
    }
    objective, detection = _CHANCE, _warn_of_detection(control, FALSE_ALARMS)
    if split.optimisation:  # A second data set has none.
        optimisation = tally.select(list_positions(split.optimisation))
        metrics["optimisation"] = score(split.optimisation)
        metrics["optimisation"]["threshold_at_5pct"] = calibrate_alerts(optimisation, FALSE_ALARMS)
        objective = _or_chance(metrics["optimisation"]["auroc"])
        detection = _warn_of_detection(optimisation, settings.false_alarms or FALSE_ALARMS) or detection
    return Outcome(
        objective=objective,
        metrics=metrics,
        headline=_write_headline(split, held_out),
        figures=[figures.draw_trade_off(control), figures.draw_confusion(control, threshold)],
        warnings=split.warnings + _warn_of_undefined_auroc(metrics) + detection,
        per_subject=count_by_subject(control, split.control, data.entries),
        test=test,
    )


def _or_chance(auroc: float | None) -> float:
    return _CHANCE if auroc is None else auroc


def _write_headline(split: AnomalySplit, control: dict[str, Any]) -> Headline:
    also = {
        f"V beats found at {FALSE_ALARMS:.0%} false alarms": control["recall_at_5pct"]["V"],
        **{name: control[name] for name in ("precision", "recall", "specificity")},
    }
    return Headline(
        metric="AUROC per beat",
        held_out=split.held_out,
        protocol=f"{split.name}: {split.summary}",
        value=_or_chance(control["auroc"]),
        interval=control["intervals"]["auroc"],
        chance=_CHANCE,
        baselines={name: _or_chance(scores["auroc"]) for name, scores in control["baselines"].items()},
        also={name: value for name, value in also.items() if value is not None},
    )


def _warn_of_undefined_auroc(metrics: dict[str, Any]) -> list[str]:
    return [
        f"The {half} subjects have {'only' if metrics[half]['abnormal'] else 'no'} abnormal beats after the "
        f"warm-up, so their AUROC is undefined; chance stands in for it as the {role}."
        for half, role in (("optimisation", "objective"), ("control", "headline"))
        if half in metrics and metrics[half]["auroc"] is None
    ]


def _warn_of_detection(tally: AnomalyTally, share: float) -> list[str]:
    """Errors of detection count as false alarms, so enough of them leave no threshold that meets a share."""
    errors = ~tally.matched[~tally.abnormal]
    if errors.sum() <= share * len(errors):
        return []
    return [
        f"Missed normal beats and false detections alone make {errors.mean():.1%} false alarms, so "
        f"no threshold gives {share:.1%}: one set for it is 1, and recall there is 0. Try another "
        "--lead, and check that the labels cover every beat."
    ]
