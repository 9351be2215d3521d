import numpy as np
import pytest

from workers.baselines.normal_range import score_normal_range
from workers.baselines.running_median import score_running_median


def test_distance_and_prematurity_add_up_and_use_only_the_past():
    beats, rr = np.tile([1.0, -1.0], (1500, 1)), np.ones(1500)
    beats[[10, 1200]] *= 1.5
    rr[[0, 20, 1200, 30]] = np.nan, 0.75, 0.75, 1.5
    scores = score_running_median(beats, rr)
    assert {int(at): scores[at] for at in np.flatnonzero(scores)} == pytest.approx(
        {10: 0.5, 20: 1, 1200: 1.5}
    )
    np.testing.assert_array_equal(score_running_median(beats[:25], rr[:25]), scores[:25])


def test_the_rule_counts_intervals_that_are_outside_or_missing():
    intervals = np.array([[1, 2], [0, 2], [np.nan, 3]])
    assert score_normal_range(intervals, np.ones(2), np.full(2, 2)).tolist() == [0, 0.5, 1]


def test_an_odd_first_beat_is_soon_outvoted():
    beats = np.tile([1.0, -1.0], (129, 1))
    beats[0] *= -3
    assert not score_running_median(beats, np.ones(129))[3:].any()
