"""What a report draws of anomaly detection, all on held-out subjects."""

import numpy as np

from workers.tasks.anomaly.tally import MODEL, NO_BEAT, AnomalyTally
from workers.tasks.core.roc import count_errors
from workers.tasks.outcome import Confusion, Lines

_POINTS = 100


def draw_trade_off(tally: AnomalyTally, model_name: str) -> Lines:
    lines, positive = {}, tally.abnormal
    for model, legend in {MODEL: model_name, **{name: name for name in tally.baselines}}.items():
        false_positives, false_negatives = count_errors(tally.judge(model), positive)
        alarms = false_positives / max((~positive).sum(), 1)
        misses = false_negatives / max(positive.sum(), 1)
        # Keep points that are evenly spread along the logarithmic axis. The alarms descend, hence the signs.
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
    no_beat = 2  # the third row and column
    truth = np.where(tally.classes == NO_BEAT, no_beat, tally.abnormal)
    answers = np.where(tally.missed, no_beat, tally.scores[MODEL] >= threshold)
    return Confusion(
        title=f"Beats at the threshold of {threshold:.3g}",
        labels=["normal", "abnormal", "no beat"],
        counts=np.bincount(3 * truth + answers, minlength=9).reshape(3, 3).tolist(),
    )
