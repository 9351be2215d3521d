"""A trained classifier as arrays, for a task's model file."""

from typing import cast

from workers.files import Arrays, nest, unnest
from workers.tasks.core.classifier.inputs import Blocks, LearnedScaling
from workers.tasks.core.classifier.pipeline import Classifier
from workers.tasks.core.classifier.settings import ClassifierSettings
from workers.tasks.core.classifier.swarm import ClassifierSwarm
from workers.tasks.shards import LocalShards


def pack_classifier(classifier: Classifier) -> Arrays:
    """It must be an HTM with a learned scaling."""
    scaling, swarm = cast(LearnedScaling, classifier.scaling), cast(ClassifierSwarm, classifier.learner)
    return nest("steps", scaling.state()) | swarm.state()


def unpack_classifier(
    settings: ClassifierSettings, arrays: Arrays, classes: int, blocks: Blocks
) -> Classifier:
    """`blocks` show the shape of the features that it will be given."""
    scaling = LearnedScaling.restore(unnest("steps", arrays), blocks)
    # Both engines share one format, and this one is always there.
    settings = settings.model_copy(update={"engine": "builtin"})
    swarm = ClassifierSwarm(settings, LocalShards(), classes, len(scaling.kept), wave=False)
    swarm.restore(arrays)
    return Classifier(scaling, swarm)
