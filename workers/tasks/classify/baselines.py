"""The models that stand beside every score, on the same split and beats and with the default features."""

import numpy as np

from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.classify.training import count_answers, draw_sample, train
from workers.tasks.common.supervised.settings import SPLIT_SETTINGS
from workers.tasks.common.supervised.splits import TEST, SupervisedSplit
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.dataset import Dataset
from workers.tasks.shards import LocalShards

BASELINES = ("dummy", "lda", "random_forest")

_DEPENDS_ON = {*SPLIT_SETTINGS, "classes", "positions"}

_counts: dict[tuple[str, ClassifySettings], dict[str, np.ndarray]] = {}


def count_baselines(
    settings: ClassifySettings, data: Dataset, split: SupervisedSplit
) -> dict[str, np.ndarray]:
    """Return each baseline's test counts. Only a process's first trial on a split pays for them."""
    plain = ClassifySettings(**settings.model_dump(include=_DEPENDS_ON))
    if (data.key, plain) not in _counts:
        sample, counts = draw_sample(plain, data, split), {}
        for name in BASELINES:
            classifier = train(plain.model_copy(update={"model": name}), sample, TEST, LocalShards())
            counts[name] = count_answers(classifier, data, split, TEST)[FINAL].sum(axis=0)
        _counts[data.key, plain] = counts
    return _counts[data.key, plain]
