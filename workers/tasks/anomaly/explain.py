"""Looking inside the HTM of `anomaly`, which begins afresh on each recording and learns as it goes."""

from typing import Any

import numpy as np

from workers.ecg.streaming.deviations import DEVIATIONS
from workers.ecg.streaming.intervals import INTERVALS
from workers.errors import UserError
from workers.files import Arrays, unnest
from workers.htm.sdr import unpack
from workers.tasks.anomaly.settings import AnomalySettings, describe_pooler
from workers.tasks.anomaly.tally import MODEL
from workers.tasks.anomaly.tracing import TracingScorer
from workers.tasks.core.codes import join_columns
from workers.tasks.core.explanation import (
    MOST_REFERENCES,
    Encoding,
    Explainer,
    Insight,
    MemorySteps,
    compare_code,
    count_responses,
    find_typical_levels,
    name_roles,
    share_responses,
    surround,
)
from workers.tasks.core.trial import Study
from workers.tasks.interface import Trial

_SEEN = ("deviations", "intervals", "disturbed", "windows")


class AnomalyExplainer(Explainer):
    labels = ("normal", "abnormal")

    def __init__(self, task: Any, study: Study[AnomalySettings]) -> None:
        self._settings, self._data = study.settings, study.data
        if study.settings.shuffle:
            raise UserError(
                "With shuffle=true the HTM sees the beats out of order, so they cannot be followed."
            )
        trained = task.train(study, [], Trial())
        tally = trained.detectors.stream(study, study.split.held_out)
        self._threshold = trained.thresholds[MODEL]
        # The HTM never saw a beat that the detector missed, or one that it found disturbed.
        is_seen = tally.matched.copy()
        for position in np.unique(tally.positions).tolist():
            rows, arrays = tally.positions == position, self._read(position)
            labels = _match_labels(arrays)
            is_seen[rows] &= np.isin(tally.times[rows], arrays["label_seconds"][labels[labels >= 0]])
        self.predictions = found = tally.take(is_seen).predict(MODEL, self._threshold)
        self.wrongness = np.where(found.truth, -1, 1) * (found.scores - self._threshold)

    def look(self, row: int) -> Insight:
        found, settings = self.predictions, self._settings
        arrays = self._read(int(found.recordings[row]))
        labels = _match_labels(arrays)
        step = int(np.flatnonzero((labels >= 0) & (arrays["label_seconds"][labels] == found.times[row]))[0])
        classes = np.where(labels < 0, -1, arrays["label_classes"][labels] > 0)
        beats = {name: arrays[name][~arrays["disturbed"]] for name in (*_SEEN, "seconds") if name in arrays}
        shown, scorer = surround(step, len(labels)), TracingScorer(settings)

        def run(part: slice) -> np.ndarray:
            return scorer.score(**{name: beats[name][part] for name in _SEEN if name in beats})

        scores = run(slice(step))
        pooler = unnest("pooler", scorer.state())  # This is the pooler as the beat met it.
        scores = np.concatenate([scores, run(slice(step, shown.stop))])
        truth, answer = int(found.truth[row]), int(found.answers[row])
        references = {
            (self.labels[label], role): np.flatnonzero(classes[:step] == label)[-MOST_REFERENCES:]
            for label, role in name_roles(truth, answer, 1 - truth).items()
        }
        codes = join_columns([scorer.columns], [settings.columns])
        compared = {key: codes[rows] for key, rows in references.items()}
        memory = None
        if settings.cells:
            traces = beats["seconds"][shown], scorer.columns[shown], scorer.predicted[shown]
            judged = {"scores": scores[shown], "is_positive": classes[shown] == 1}
            memory = MemorySteps(*traces, settings.columns, threshold=self._threshold, **judged)  # type: ignore[arg-type]
        packed = scorer.encode(beats["deviations"], beats["intervals"], beats.get("windows"))
        return Insight(
            self._show_bits(packed, step, pooler, {name: rows for (name, _), rows in references.items()}),
            compare_code(codes[[step]], compared, "earlier beats of this recording"),
            memory,
        )

    def _show_bits(self, packed: np.ndarray, step: int, pooler: Arrays, references: Arrays) -> Encoding:
        settings = self._settings
        config, shape = describe_pooler(settings), (settings.values, 1, settings.encoder_bits)

        def spread(rows: Any) -> np.ndarray:
            return unpack(packed[rows], config.input_shape[0]).reshape(-1, *shape)

        names = {"deviations": DEVIATIONS, "intervals": INTERVALS}.get(
            settings.encoder, DEVIATIONS + INTERVALS
        )
        return Encoding(
            spread([step])[0],
            "Value",
            share_responses(count_responses(config, pooler, packed[[step]])).reshape(shape),
            () if settings.plugin else names,
            typical={
                name: find_typical_levels(spread(rows)) for name, rows in references.items() if len(rows)
            },
        )

    def _read(self, position: int) -> Arrays:
        return next(self._data.read([position]))


def _match_labels(arrays: Arrays) -> np.ndarray:
    """For each beat that the HTM saw, the number of its label, or -1 for a false detection."""
    labels = np.full(len(arrays["seconds"]), -1)
    detections, matched = arrays["pairs"].T
    labels[detections] = matched
    return labels[~arrays["disturbed"]]


open_explainer = AnomalyExplainer
