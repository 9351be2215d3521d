"""ALMMo-0, the zero-order autonomous learning multi-model classifier of Angelov and Gu."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import pairwise_distances_argmin
from sklearn.preprocessing import normalize


class ALMMo0(ClassifierMixin, BaseEstimator):
    """Each class grows clouds of unit-length examples in one pass. The nearest cloud's class answers."""

    def __init__(self, cloud_degrees: float = 15.0) -> None:
        """`cloud_degrees` is the angle that a new cloud reaches."""
        self.cloud_degrees = cloud_degrees

    def fit(self, rows: np.ndarray, labels: np.ndarray) -> Self:
        self.classes_ = np.unique(labels)
        clouds = [self._grow_clouds(normalize(rows[labels == label])) for label in self.classes_]
        self.centres_ = np.concatenate(clouds)
        self.owners_ = np.repeat(self.classes_, [len(centres) for centres in clouds])
        return self

    def predict(self, rows: np.ndarray) -> np.ndarray:
        return self.owners_[pairwise_distances_argmin(normalize(rows), self.centres_)]

    def _grow_clouds(self, points: np.ndarray) -> np.ndarray:
        centres, squares = np.empty_like(points), np.empty(len(points))  # squared lengths
        members = np.ones(len(points))
        reaches = np.full(len(points), 2 - 2 * np.cos(np.radians(self.cloud_degrees)))  # squared radii
        means = np.cumsum(points, axis=0) / np.arange(1, len(points) + 1)[:, None]
        count = 0
        for point, mean in zip(points, means.astype(points.dtype), strict=True):
            cloud = count  # a new one, unless the point joins the nearest
            if count:
                # Density falls with the distance to the class's mean, so distances can stand for densities.
                remoteness = squares[:count] - 2 * centres[:count] @ mean
                distances = squares[:count] - 2 * centres[:count] @ point + point @ point
                nearest = int(distances.argmin())
                ordinary = remoteness.min() <= point @ point - 2 * point @ mean <= remoteness.max()
                if ordinary and distances[nearest] <= reaches[nearest]:
                    cloud = nearest
            if cloud == count:
                centres[cloud], squares[cloud] = point, point @ point
                count += 1
            else:
                members[cloud] += 1
                centres[cloud] += (point - centres[cloud]) / members[cloud]
                squares[cloud] = centres[cloud] @ centres[cloud]
                reaches[cloud] = (reaches[cloud] + 1 - squares[cloud]) / 2
        return centres[:count]
