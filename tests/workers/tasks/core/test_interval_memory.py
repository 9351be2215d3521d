import numpy as np

from workers.tasks.core.interval_memory import IntervalMemory, LogScale


def test_the_memory_learns_bigeminy_and_stays_surprised_by_random_intervals():
    bigeminy = np.tile([0.5, 1.1], 200)
    irregular = np.random.default_rng(0).uniform(0.4, 1.2, 400)
    assert IntervalMemory().push(bigeminy)[100:].max() == 0
    assert IntervalMemory().push(irregular)[100:].mean() > 0.5


def test_an_unknown_interval_has_no_surprise_and_ends_the_sequence():
    intervals = np.full(40, 0.8)
    intervals[30] = np.nan
    surprise = IntervalMemory().push(intervals)
    np.testing.assert_array_equal(surprise[29:33], [0, np.nan, 1, 0])


def test_a_restored_memory_goes_on_as_if_it_had_never_stopped():
    intervals = np.random.default_rng(1).uniform(0.6, 0.9, 300)
    first, second = IntervalMemory(), IntervalMemory()
    before = first.push(intervals[:111])
    second.restore(first.state())
    np.testing.assert_array_equal([*before, *second.push(intervals[111:])], IntervalMemory().push(intervals))


def test_values_beyond_the_scale_take_its_ends():
    columns = LogScale(columns=20, active=2).encode(np.array([0.0, 0.25, 2.0, np.inf]))
    assert columns.tolist() == [[0, 1], [0, 1], [18, 19], [18, 19]]
