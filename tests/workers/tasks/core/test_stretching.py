import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from workers.tasks.core.classifier.stretching import StretchedScaling


def scale(values, labels, asked):
    scaling = StretchedScaling.fit({"values": np.float32(values)[:, None]}, np.array(labels), np.arange(1))
    blocks = {"values": np.float32(asked)[:, None]}
    return StretchedScaling.restore(scaling.state(), blocks).apply(blocks)[:, 0]


def test_most_of_the_range_goes_to_where_the_classes_part():
    rates = np.linspace(50, 110, 1000)
    low, before, after, high = scale(rates, (rates > 100).astype(int), [50, 95, 105, 110])
    assert (low, high) == (-1, 1)
    assert after - before > 1.5


@given(st.lists(st.tuples(st.floats(width=32) | st.sampled_from([0, 1]), st.integers(0, 2)), min_size=1))
def test_any_values_keep_their_order_between_the_ends(examples):
    values, labels = zip(*examples, strict=True)
    rows = scale(values, labels, [*sorted(value for value in values if not np.isnan(value)), np.nan])
    assert (np.abs(rows) <= 1).all()
    assert (np.diff(rows[:-1]) >= 0).all()
