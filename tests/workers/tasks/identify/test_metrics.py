from dataclasses import fields

import numpy as np
import pytest
from scipy.stats import norm

from workers.tasks.identify.metrics import find_interval, measure_verification, score_tally
from workers.tasks.identify.tally import ProbeTally


def make_tally(claimed):
    zeros = np.zeros(len(claimed), int)
    claims = np.zeros(claimed.shape, int)
    return ProbeTally(
        **{part.name: zeros for part in fields(ProbeTally)} | {"claimed": claimed, "claims": claims}
    )


@pytest.mark.parametrize("distance", [0, 2, 20])
def test_the_equal_error_rate_of_two_normal_distributions(distance):
    claimed = np.random.default_rng(0).normal(size=(20_000, 4))
    claimed[:, 0] += distance
    tally, expected = make_tally(claimed), pytest.approx(norm.cdf(-distance / 2), abs=0.01)
    assert score_tally(tally, np.array([True]))["eer"] == expected
    errors = measure_verification(tally, np.array([distance / 2]))
    assert errors == {"false_accept": expected, "false_reject": expected}


def test_a_model_that_scores_everyone_alike_has_an_equal_error_rate_of_a_half():
    assert score_tally(make_tally(np.ones((9, 4))), np.array([True]))["eer"] == 0.5


def test_the_interval_is_as_wide_as_the_subjects_make_it_however_many_beats_they_have():
    labels = np.repeat(np.arange(100), 50)
    low, high = find_interval(labels % 2 == 0, labels)
    assert (low, high) == pytest.approx((0.4, 0.6), abs=0.02)
