"""Looking inside a classifier's HTM."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from workers.files import unnest
from workers.htm.encoders import encode_scalars
from workers.htm.sdr import unpack
from workers.tasks.core.classifier.folds import TEST
from workers.tasks.core.classifier.learners import FINAL
from workers.tasks.core.classifier.recording_task import RecordingPipeline
from workers.tasks.core.classifier.settings import describe_shard_pooler
from workers.tasks.core.classifier.swarm import ClassifierSwarm
from workers.tasks.core.classifier.task import ClassifierTask
from workers.tasks.core.explanation import (
    Encoding,
    Explainer,
    Insight,
    compare_code,
    count_responses,
    find_typical_levels,
    name_roles,
    share_responses,
    thin_references,
)
from workers.tasks.core.trial import Study
from workers.tasks.shards import LocalShards


class ClassifierExplainer(Explainer):
    def __init__(self, task: ClassifierTask[Any], study: Study[Any], names: Sequence[str] = ()) -> None:
        """`names` are those of the task's own features, before any are selected."""
        self._pipeline = pipeline = task.pipeline(study)
        self._sample = pipeline.draw_sample()
        self._classifier = pipeline.train(self._sample, TEST, LocalShards())
        self._swarm = cast(ClassifierSwarm, self._classifier.learner)
        kept = getattr(self._classifier.scaling, "kept", range(len(names)))
        self._names = [names[place] for place in kept] if names else []

        answered = pipeline.predict_fold(self._classifier, TEST)[FINAL]
        self.labels = pipeline.labels
        self.predictions = answered.take(
            answered.scores.sum(axis=1) > 0
        )  # A missed beat has no probabilities.
        chances = self.predictions.scores
        is_true = self.predictions.truth[:, None] == np.arange(chances.shape[1])
        self.wrongness = (chances * ~is_true).max(axis=1) - (chances * is_true).sum(axis=1)

    def look(self, row: int) -> Insight:
        found, scaling = self.predictions, self._classifier.scaling
        asked = self._pipeline.ask(int(found.recordings[row]), TEST)
        place, start = self._find_place(row), None
        if isinstance(self._pipeline, RecordingPipeline):
            # The answer is the mean over the recording's windows. This one speaks most for it.
            place = int(
                self._classifier.predict(asked.measure, asked.examples)[:, found.answers[row]].argmax()
            )
            start = float(asked.times[place])
        elif not found.times.any():
            start = 0.0
        values = scaling.apply(asked.measure(asked.examples[[place]]))
        runner_up = np.argsort(-found.scores[row], kind="stable")[1]
        references = {}
        for label, role in name_roles(int(found.truth[row]), int(found.answers[row]), int(runner_up)).items():
            if len(rows := thin_references(np.flatnonzero(self._sample.labels == label))):
                references[self.labels[label], role] = scaling.apply(self._sample.take(rows).blocks)
        encoding = Encoding(
            self._encode(values)[0],
            "Sample of the wave" if self._pipeline.channels else "Feature",
            self._find_responses(values) if self._pipeline.settings.pooler else None,
            self._names if len(self._names) == values.shape[1] else (),
            (0, values.shape[1]) if self._pipeline.channels else None,
            {name: find_typical_levels(self._encode(rows)) for (name, _), rows in references.items()},
        )
        codes = {key: self._swarm.encode(rows) for key, rows in references.items()}
        code = compare_code(self._swarm.encode(values), codes, "training examples")
        return Insight(encoding, code, start=start)

    def _find_place(self, row: int) -> int:
        """Where a row stands among its recording's examples, whose order the predictions keep."""
        recordings = self.predictions.recordings
        return int(np.count_nonzero(recordings[:row] == recordings[row]))

    def _encode(self, rows: np.ndarray) -> np.ndarray:
        levels = self._pipeline.settings.encoder_bits
        return unpack(self._pack(rows), rows.shape[1] * levels).reshape(len(rows), -1, 1, levels)

    def _pack(self, rows: np.ndarray) -> np.ndarray:
        settings = self._pipeline.settings
        return encode_scalars(rows, -1, 1, settings.encoder_bits, settings.encoder_active)

    def _find_responses(self, values: np.ndarray) -> np.ndarray:
        """Each group of columns sees a few features. What they respond to is added up by feature."""
        settings, state = self._pipeline.settings, self._swarm.state()
        counts = np.zeros((2, values.shape[1], 1, settings.encoder_bits))
        for index in range(settings.shards):
            shard = unnest(f"shard{index}", state)
            fields, config = shard["fields"], describe_shard_pooler(settings, index)
            found = count_responses(config, unnest("pooler", shard), self._pack(values[:, fields]))
            for total, part in zip(counts, found, strict=True):
                np.add.at(total, fields, part.reshape(len(fields), 1, -1))
        return share_responses(counts)


open_explainer = ClassifierExplainer
