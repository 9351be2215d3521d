"""What a report draws of anomaly detection, all on held-out subjects."""

import numpy as np

from workers.tasks.anomaly.baselines import BASELINES, WITHOUT_HTM
from workers.tasks.anomaly.metrics import trace_errors
from workers.tasks.anomaly.tally import HTM, AnomalyTally
from workers.tasks.outcome import Confusion, Lines

_POINTS = 100
_LEGEND = {HTM: "HTM", **{name: name for name in BASELINES}, WITHOUT_HTM: "deviations without the HTM"}


def draw_trade_off(tally: AnomalyTally) -> Lines:
    lines, positive = {}, tally.abnormal
    for model, legend in _LEGEND.items():
        false, unfound = trace_errors(tally.judge(model), positive)
        alarms, misses = false / max((~positive).sum(), 1), unfound / max(positive.sum(), 1)
        points = np.unique(np.searchsorted(-alarms, -np.geomspace(1e-3, 1, _POINTS)).clip(0, len(alarms) - 1))
        lines[legend] = (alarms[points].clip(1e-3).round(6).tolist(), misses[points].round(5).tolist())
    return Lines(
        name="error_trade_off",
        title="Error trade-off",
        x_label="Normal beats that raise an alert",
        y_label="Abnormal beats that raise none",
        lines=lines,
        log_x=True,
    )


def draw_confusion(tally: AnomalyTally, threshold: float) -> Confusion:
    truth = np.where(tally.classes < 0, 2, tally.abnormal)
    answers = np.where(tally.missed, 2, tally.scores[HTM] >= threshold)
    return Confusion(
        title=f"Beats at the threshold of {threshold:.3g}",
        labels=["normal", "abnormal", "no beat"],
        counts=np.bincount(3 * truth + answers, minlength=9).reshape(3, 3).tolist(),
    )
