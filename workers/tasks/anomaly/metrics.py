"""Scores of a tally. A beat of any AAMI class but N is positive. None stands for an undefined score."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workers.ecg.aami import CLASSES
from workers.store.interface import Entry
from workers.tasks.anomaly.baselines import INPUTS_ALONE, NORMAL_RANGE
from workers.tasks.anomaly.tally import MODEL, NO_BEAT, AnomalyTally
from workers.tasks.core.predictions import AUROC
from workers.tasks.core.roc import count_errors, find_threshold, measure_auroc, measure_eer
from workers.tasks.core.split import Subjects, list_positions
from workers.tasks.intervals import Interval, bootstrap
from workers.tasks.per_subject import score_rows

FALSE_ALARMS = 0.05  # The models' recall of each class is compared at this share of false alarms.


def measure_decisions(alerts: np.ndarray, positive: np.ndarray) -> dict[str, float | None]:
    return {
        "precision": _mean(positive[alerts]),
        "recall": _mean(alerts[positive]),
        "specificity": _mean(~alerts[~positive]),
        "accuracy": _mean(alerts == positive),
    }


def summarise(
    everything: AnomalyTally, subjects: Subjects, threshold: float, record_share: float, plain: bool = False
) -> dict[str, Any]:
    tally = everything.select(list_positions(subjects))
    scores, positive = tally.judge(MODEL), tally.abnormal
    baselines = {name: _measure_ranking(tally, name) for name in tally.baselines}
    baselines[NORMAL_RANGE] |= measure_decisions(tally.judge(NORMAL_RANGE) > 0, positive)
    shares = np.array([_measure_shares(part, threshold) for part in tally.split_by_recording()])
    abnormal, flagged = record_share <= shares.T
    return {
        **_measure_ranking(tally, MODEL),
        **measure_decisions(scores >= threshold, positive),
        "f1": _measure_f1(scores >= threshold, positive),
        "eer": measure_eer(scores, positive),
        "beats": int((tally.classes != NO_BEAT).sum()),
        "baselines": baselines,
        "without_htm": baselines[INPUTS_ALONE],
        "intervals": {"auroc": _bound_auroc(tally, subjects, plain)},
        "best_accuracy": float(1 - np.add(*count_errors(scores, positive)).min() / len(scores)),
        "abnormal": int(positive.sum()),
        "detection": {
            "missed": int(tally.missed.sum()),
            "missed_abnormal": int((tally.missed & positive).sum()),
            "false": int((tally.classes == NO_BEAT).sum()),
            "matched_auroc": measure_auroc(scores[tally.matched], positive[tally.matched]),
        },
        "per_recording": {
            **measure_decisions(flagged, abnormal),
            "auroc": measure_auroc(shares[:, 1], abnormal),
            "recordings": len(shares),
            "abnormal": int(abnormal.sum()),
        },
        "subjects": len(subjects),
    }


def list_recordings(tally: AnomalyTally, entries: Sequence[Entry], threshold: float) -> list[dict[str, Any]]:
    return [
        {
            "name": entries[part.positions[0]].name,
            "beats": int((part.classes != NO_BEAT).sum()),
            "abnormal": int(part.abnormal.sum()),
            "missed": int(part.missed.sum()),
            "false": int((part.classes == NO_BEAT).sum()),
            "auroc": measure_auroc(part.judge(MODEL), part.abnormal),
            **measure_decisions(part.judge(MODEL) >= threshold, part.abnormal),
        }
        for part in tally.split_by_recording()
    ]


def _measure_f1(alerts: np.ndarray, positive: np.ndarray) -> float | None:
    return float(2 * (alerts & positive).sum() / (alerts.sum() + positive.sum())) if positive.any() else None


def _measure_ranking(tally: AnomalyTally, model: str) -> dict[str, Any]:
    scores = tally.judge(model)
    found = scores >= find_threshold(scores, tally.abnormal, FALSE_ALARMS)
    return {
        "auroc": measure_auroc(scores, tally.abnormal),
        "recall_at_5pct": {
            name: _mean(found[tally.classes == place]) for place, name in enumerate(CLASSES) if place
        },
    }


def _measure_shares(tally: AnomalyTally, threshold: float) -> tuple[float, float]:
    """Of one recording: the share of its beats that are abnormal, and of its detections that raise alerts."""
    alerts = tally.scores[MODEL][~tally.missed] >= threshold
    return _mean(tally.abnormal[tally.classes != NO_BEAT]) or 0.0, _mean(alerts) or 0.0


def _bound_auroc(tally: AnomalyTally, subjects: Subjects, plain: bool) -> Interval | None:
    rows = AUROC.count(tally.predict(MODEL, 0), subjects)
    return bootstrap(score_rows(rows, "auroc"), len(subjects), plain)


def _mean(flags: np.ndarray) -> float | None:
    return float(flags.mean()) if len(flags) else None
