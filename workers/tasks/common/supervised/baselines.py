"""The models that stand beside every score, on the same split and with the default sample and features."""

from collections.abc import Collection, Sequence
from typing import Any

from workers.files import Arrays
from workers.tasks.common.supervised.pipeline import Pipeline
from workers.tasks.common.supervised.settings import SupervisedSettings
from workers.tasks.common.supervised.splits import TEST
from workers.tasks.common.supervised.swarm import FINAL
from workers.tasks.shards import LocalShards

_counts: dict[tuple[str, SupervisedSettings], Arrays] = {}


def count_baselines(pipeline: Pipeline[Any], names: Sequence[str], inherited: Collection[str]) -> Arrays:
    """Return each baseline's test counts. Only a process's first trial on a split pays for them.

    The baselines take the `inherited` settings from the trial, and the defaults for all others.
    """
    settings, data, split = pipeline.settings, pipeline.data, pipeline.split
    plain = type(settings)(**settings.model_dump(include=set(inherited)))
    if (data.key, plain) not in _counts:
        sample, counts = type(pipeline)(plain, data, split).draw_sample(), {}
        for name in names:
            rival = type(pipeline)(plain.model_copy(update={"model": name}), data, split)
            classifier = rival.train(sample, TEST, LocalShards())
            counts[name] = rival.count_answers(classifier, TEST)[FINAL].sum(axis=0)
        _counts[data.key, plain] = counts
    return _counts[data.key, plain]
