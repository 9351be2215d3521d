"""The interval of a score covers the truth as often as it says, with few subjects too."""

import numpy as np
import pytest

from workers.tasks.intervals import bootstrap

STUDIES = 400


@pytest.mark.parametrize("subjects", [6, 10])
def test_the_interval_covers_the_true_score(subjects):
    random, covered = np.random.default_rng(subjects), {False: 0, True: 0}
    for _ in range(STUDIES):
        right = random.binomial(40, random.beta(7, 3, subjects)) / 40
        for plain in covered:
            low, high = bootstrap(lambda weights, right=right: weights @ right / subjects, subjects, plain)
            covered[plain] += low <= 0.7 <= high
    assert covered[False] / STUDIES > 0.915 > covered[True] / STUDIES


def test_one_subject_has_no_interval():
    assert bootstrap(lambda weights: weights[:, 0], 1) is None
