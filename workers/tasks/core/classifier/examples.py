"""Training examples, and evening out their classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from workers.tasks.core.classifier.settings import Rebalancing

NOBODY = -1  # the subject of a made-up example

_NEIGHBOURS = 5


class RandomStream(IntEnum):
    """A random stream for each purpose, so that no choice depends on which others were made before it."""

    SPLIT = 0
    SAMPLE = 1
    SHIFTS = 2
    REBALANCE = 3
    FIELDS = 4
    BACKGROUND = 5
    HELD_OUT_SHIFTS = 6

    def make_random(self, seed: int, index: int = 0) -> np.random.Generator:
        return np.random.default_rng([seed, self, index])


@dataclass(frozen=True)
class TrainingRows:
    rows: np.ndarray  # float32 (examples, values) from -1 to 1, or (examples, leads, samples) of a signal
    labels: np.ndarray
    subjects: np.ndarray  # numbered from 0
    weights: np.ndarray | None = None

    def take(self, chosen: np.ndarray) -> "TrainingRows":
        weights = None if self.weights is None else self.weights[chosen]
        return TrainingRows(self.rows[chosen], self.labels[chosen], self.subjects[chosen], weights)


def draw_capped(labels: np.ndarray, caps: Sequence[int | None], random: np.random.Generator) -> np.ndarray:
    """Return the ascending places of at most `caps[label]` of each label. Other labels get none."""
    drawn = [random.permutation(np.flatnonzero(labels == label))[:cap] for label, cap in enumerate(caps)]
    return np.sort(np.concatenate(drawn))


def rebalance(examples: TrainingRows, method: Rebalancing, seed: int) -> TrainingRows:
    """Return the examples in random order, with their classes evened out by this method."""
    random = RandomStream.REBALANCE.make_random(seed)
    sizes = np.bincount(examples.labels)
    if np.count_nonzero(sizes) > 1:
        if method == "weights":
            from sklearn.utils.class_weight import compute_sample_weight

            examples = replace(examples, weights=compute_sample_weight("balanced", examples.labels))
        elif method == "undersample":
            examples = _undersample(examples, sizes, seed)
        elif method != "none":
            examples = _oversample(examples, sizes, method, seed)
    return examples.take(random.permutation(len(examples.labels)))


def _undersample(examples: TrainingRows, sizes: np.ndarray, seed: int) -> TrainingRows:
    """Cut each class to the size of the median one. The smallest would leave DS1 just forty examples."""
    from imblearn.under_sampling import RandomUnderSampler

    cap = int(np.median(sizes[sizes > 0]))
    wanted = {label: min(size, cap) for label, size in enumerate(sizes.tolist()) if size}
    sampler = RandomUnderSampler(sampling_strategy=wanted, random_state=seed)
    sampler.fit_resample(examples.labels[:, None], examples.labels)  # It looks at the labels alone.
    return examples.take(sampler.sample_indices_)


def _oversample(examples: TrainingRows, sizes: np.ndarray, method: Rebalancing, seed: int) -> TrainingRows:
    """Grow each class to the size of the largest. A lone example has no neighbour, and stays as it is."""
    from imblearn.over_sampling import ADASYN, SMOTE

    known, shape = len(examples.labels), examples.rows.shape[1:]
    flat = examples.rows.reshape(known, -1)
    parts = [(flat, examples.labels)]
    for label in np.flatnonzero((sizes > 1) & (sizes < sizes.max())).tolist():
        options = {"sampling_strategy": {label: int(sizes.max())}, "random_state": seed}
        near = min(_NEIGHBOURS, int(sizes[label]) - 1)
        if method == "smote":
            rows, labels = SMOTE(k_neighbors=near, **options).fit_resample(flat, examples.labels)
        else:
            try:
                rows, labels = ADASYN(n_neighbors=near, **options).fit_resample(flat, examples.labels)
            except (RuntimeError, ValueError):
                # ADASYN adds examples only where other classes are near, and raises if none are.
                continue
        parts.append((rows[known:], labels[known:]))
    rows, labels = map(np.concatenate, zip(*parts, strict=True))
    subjects = np.pad(examples.subjects, (0, len(labels) - known), constant_values=NOBODY)
    return TrainingRows(rows.astype(np.float32, copy=False).reshape(-1, *shape), labels, subjects)
