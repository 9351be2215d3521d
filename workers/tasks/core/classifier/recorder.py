"""The codes that a saved classifier gives a recording."""

from typing import Any, cast

import numpy as np

from workers.tasks.core.classifier.pipeline import Classifier
from workers.tasks.core.classifier.swarm import ClassifierSwarm
from workers.tasks.core.codes import RecordingCodes


class CodeRecorder:
    """Use its `classifier` in the original's place. It answers alike, and the codes are kept on the way."""

    usage = None

    def __init__(self, original: Classifier) -> None:
        self._swarm = cast(ClassifierSwarm, original.learner)
        self._codes: list[Any] = []
        self.classifier = Classifier(original.scaling, self)

    def predict(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        self._codes.append(self._swarm.encode(rows))
        return self._swarm.predict(rows)

    def collect(self, times: np.ndarray) -> RecordingCodes:
        from scipy.sparse import vstack

        return RecordingCodes(times, vstack(self._codes, format="csr"))
