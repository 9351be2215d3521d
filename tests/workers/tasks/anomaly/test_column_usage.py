import numpy as np

from workers.tasks.anomaly.column_usage import ColumnUsage


def test_it_comes_to_expect_the_columns_that_it_learns_and_keeps_them_in_its_state():
    usage = ColumnUsage(8)
    learned = usage.score(np.tile([0, 1, -1], (50, 1)), learn=True)
    assert (learned[0], learned[-1]) == (1, 0)
    restored = ColumnUsage(8)
    restored.restore(usage.state())
    assert restored.score(np.tile([1, 7, -1], (50, 1)), learn=False).tolist() == [0.5] * 50
