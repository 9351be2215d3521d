"""A trained classifier as arrays, for a task's model file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workers.baselines.frozen import FREEZABLE, FrozenModel, can_freeze, freeze
from workers.errors import UserError
from workers.files import Arrays, nest, unnest
from workers.htm.state import take_array
from workers.tasks.core.classifier.inputs import Blocks, LearnedScaling
from workers.tasks.core.classifier.learners import FINAL, RivalLearner
from workers.tasks.core.classifier.pipeline import Classifier
from workers.tasks.core.classifier.settings import ClassifierSettings
from workers.tasks.core.classifier.stretching import StretchedScaling
from workers.tasks.core.classifier.swarm import ClassifierSwarm
from workers.tasks.core.rivals import Rival
from workers.tasks.part_settings import HTM
from workers.tasks.shards import LocalShards

_CHECKED_ROWS = 200  # A rival's copy must answer as the rival does on so many made-up rows.


def require_savable(rival: Rival) -> None:
    if rival.wants_signal or not can_freeze(rival.make()):
        raise UserError(
            f"The model '{rival.name}' cannot be saved: model files hold arrays, never a pickle. "
            f"Leave out --save, or use the HTM or one of scikit-learn's {', '.join(FREEZABLE)}."
        )


def pack_classifier(classifier: Classifier) -> Arrays:
    """Its scaling must be a learned one, and its learner an HTM or a rival that `require_savable` accepts."""
    scaling: Any = classifier.scaling
    learner: Any = classifier.learner
    steps = nest("steps", scaling.state())
    if not isinstance(learner, RivalLearner):
        return steps | learner.state()
    rows = np.random.default_rng(0).uniform(-1, 1, (_CHECKED_ROWS, len(scaling.kept))).astype(np.float32)
    frozen = freeze(learner.fitted.estimator, rows)
    return steps | nest("rival", frozen.state() | {"classes": learner.fitted.classes})


def unpack_classifier(
    settings: ClassifierSettings, arrays: Arrays, classes: int, blocks: Blocks
) -> Classifier:
    """`blocks` show the shape of the features that it will be given."""
    steps = unnest("steps", arrays)
    scaling = (StretchedScaling if "knots" in steps else LearnedScaling).restore(steps, blocks)
    if settings.model != HTM:
        state = unnest("rival", arrays)
        taught = take_array(state, "classes", np.int64, (None,), 0, classes - 1)
        model = FrozenModel.restore(state, len(scaling.kept), len(taught))
        return Classifier(scaling, _SavedRival(model, taught, classes))
    # Both engines share one format, and this one is always there.
    settings = settings.model_copy(update={"engine": "builtin"})
    swarm = ClassifierSwarm(settings, LocalShards(), classes, len(scaling.kept), wave=False)
    swarm.restore(arrays)
    return Classifier(scaling, swarm)


@dataclass(frozen=True)
class _SavedRival:
    model: FrozenModel
    taught: np.ndarray  # The classes that were among its examples.
    classes: int
    usage = None

    def predict(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        chances = np.zeros((len(rows), self.classes), np.float32)
        chances[:, self.taught] = self.model.predict_proba(rows)
        return {FINAL: chances}
