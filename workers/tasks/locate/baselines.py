"""The models that stand beside every score of windows, on the same split and with the default features."""

import numpy as np

from workers.tasks.common.supervised.settings import SPLIT_SETTINGS
from workers.tasks.common.supervised.splits import TEST, SupervisedSplit
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.dataset import Dataset
from workers.tasks.locate.settings import LocateSettings
from workers.tasks.locate.training import count_answers, draw_sample, train
from workers.tasks.shards import LocalShards

BASELINES = ("dummy", "random_forest")

_counts: dict[tuple[str, LocateSettings], dict[str, np.ndarray]] = {}


def count_baselines(settings: LocateSettings, data: Dataset, split: SupervisedSplit) -> dict[str, np.ndarray]:
    """Return each baseline's test counts. Only a process's first trial on a split pays for them."""
    plain = LocateSettings(**settings.model_dump(include=set(SPLIT_SETTINGS)))
    if (data.key, plain) not in _counts:
        sample = draw_sample(plain, data, split)
        models = {name: plain.model_copy(update={"model": name}) for name in BASELINES}
        _counts[data.key, plain] = {
            name: count_answers(train(own, sample, TEST, LocalShards()), data, split, TEST)[FINAL].sum(axis=0)
            for name, own in models.items()
        }
    return _counts[data.key, plain]
