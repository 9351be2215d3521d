"""From the scored beats of one data set to a trial's findings: metrics, headline, figures and warnings."""

from functools import partial
from typing import Any

from workers.tasks.anomaly import figures
from workers.tasks.anomaly.metrics import FALSE_ALARMS, list_recordings, summarise
from workers.tasks.anomaly.protocols import list_reported
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.anomaly.tally import MODEL, AnomalyTally
from workers.tasks.core.predictions import AUROC, HeldOutAnswers
from workers.tasks.core.roc import find_threshold
from workers.tasks.core.split import Split, list_positions
from workers.tasks.core.trial import Findings, Study, name_model
from workers.tasks.outcome import Headline

_CHANCE = 0.5
_LOWEST_THRESHOLD = 1e-6  # A score of 0 never raises an alert.
_HIGHEST_THRESHOLD = 1e30  # This stands for a threshold that no score reaches, since JSON has no infinity.


def choose_thresholds(settings: AnomalySettings, choosing: AnomalyTally) -> dict[str, float]:
    """Return each model's threshold. `threshold` is on the HTM's scale, so others go by false alarms."""
    share = settings.false_alarms or FALSE_ALARMS
    thresholds = {name: _calibrate(settings, choosing, name, share) for name in choosing.scores}
    if settings.model == MODEL and not settings.false_alarms:
        thresholds[MODEL] = settings.threshold
    return thresholds


def _calibrate(settings: AnomalySettings, tally: AnomalyTally, name: str, false_alarms: float) -> float:
    threshold = find_threshold(tally.judge(name), tally.abnormal, false_alarms)
    is_htm = name == settings.model == MODEL
    return min(max(threshold, _LOWEST_THRESHOLD), 1.0) if is_htm else min(threshold, _HIGHEST_THRESHOLD)


def write_findings(
    study: Study[AnomalySettings], tally: AnomalyTally, thresholds: dict[str, float]
) -> Findings:
    settings, split, threshold = study.settings, study.split, thresholds[MODEL]
    score = partial(
        summarise,
        tally,
        threshold=threshold,
        record_share=settings.record_share,
        plain=settings.plain_intervals,
    )
    control, reported = tally.select(list_positions(split.held_out)), list_reported(split)
    held_out = score(split.held_out)
    metrics = {
        **(held_out if reported == split.held_out else score(reported)),
        "threshold": threshold,
        "protocol": split.name,
        "chance": {"auroc": _CHANCE},
        "control": held_out,
        "recordings": list_recordings(tally.select(list_positions(reported)), study.data.entries, threshold),
    }
    objective, detection = _CHANCE, _warn_of_detection(control, FALSE_ALARMS)
    if not study.is_test:
        optimisation = tally.select(list_positions(split.choosing))
        metrics["optimisation"] = score(split.choosing)
        metrics["optimisation"]["threshold_at_5pct"] = _calibrate(settings, optimisation, MODEL, FALSE_ALARMS)
        objective = _or_chance(metrics["optimisation"]["auroc"])
        detection = _warn_of_detection(optimisation, settings.false_alarms or FALSE_ALARMS) or detection
    predictions = {name: control.predict(name, thresholds[name]) for name in control.scores}
    return Findings(
        objective,
        metrics,
        _write_headline(split, held_out),
        HeldOutAnswers(split.held_out, ("normal", "abnormal"), AUROC, predictions.pop(MODEL), predictions),
        [figures.draw_trade_off(control, name_model(settings)), figures.draw_confusion(control, threshold)],
        _warn_of_undefined_auroc(metrics) + detection,
    )


def _or_chance(auroc: float | None) -> float:
    return _CHANCE if auroc is None else auroc


def _write_headline(split: Split, control: dict[str, Any]) -> Headline:
    also = {
        f"V beats found at {FALSE_ALARMS:.0%} false alarms": control["recall_at_5pct"]["V"],
        **{name: control[name] for name in ("precision", "recall", "specificity")},
    }
    return Headline(
        metric="AUROC per beat",
        held_out=split.held_out_text,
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
