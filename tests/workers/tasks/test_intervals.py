"""The interval of a score covers the truth as often as it says, with few subjects too."""

import numpy as np
import pytest

from workers.tasks.intervals import bootstrap
from workers.tasks.per_subject import PerSubject, count_ratio
from workers.tasks.verdict import judge_baselines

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


def test_a_lead_that_one_lucky_fold_gives_is_unclear():
    right = np.random.default_rng(0).binomial(100, np.repeat([0.9, 0.6, 0.6, 0.6, 0.6], 20))
    ours, theirs = (count_ratio(hits, np.full(100, 100)) for hits in (right, np.full(100, 60)))
    counts = PerSubject.of("ratio", list(map(str, range(100))), ours, {"rival": theirs})

    def judge(folds):
        return judge_baselines(0, {"rival": 0.6}, counts.model_copy(update={"folds": folds.tolist()}))

    assert judge(np.arange(100) // 20).conclusion == "unclear"
    spread_out = judge(np.arange(100) % 5)
    assert (spread_out.conclusion, spread_out.widening) == ("better", 1)
    counts.cross_trained = True
    assert judge(np.arange(100) % 5).widening == pytest.approx(1.5**0.5)
