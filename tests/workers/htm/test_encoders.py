import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.errors import UserError
from workers.htm.encoders import encode_image, encode_scalars
from workers.htm.sdr import unpack


@given(
    st.integers(1, 200),
    st.floats(0, 1),
    st.sampled_from([np.float32, np.float64]),
    st.sampled_from([0, 3, 14_000]),
)
def test_scalars_agree_with_the_formula(size, share, dtype, rows):
    active, random = max(1, int(size * share)), np.random.default_rng(size)
    values, low, high = random.normal(size=(5, rows)).astype(dtype).T, -random.random(5), random.random(5)
    values[::3, 1], values[::3, 2], values[::3, 3] = np.nan, np.inf, -np.inf
    start = np.floor(np.clip((values - low) / (high - low), 0, 1) * (size - active) + 0.5)[..., None]
    expected = (np.arange(size) >= start) & (np.arange(size) < start + active)
    found = unpack(encode_scalars(values, low, high, size, active), 5 * size)
    assert np.array_equal(found, expected.reshape(rows, 5 * size))


def test_an_image_takes_the_nearest_level_and_the_upper_on_a_tie():
    signal = np.array([[0, 0.49, 0.5, 2.5, 9], [10, 11, 13, 15, 16], [7, 7, 7, 7, 7]])
    image = unpack(encode_image(signal, [0, 10, 7], [3, 16, 7], 4), 20).reshape(3, 5, 4)
    assert (image.sum(axis=2) == 1).all()
    assert image.argmax(axis=2).tolist() == [[0, 0, 1, 3, 3], [0, 1, 2, 3, 3], [0, 0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("low", "high", "active"), [(1, 0, 2), (0, np.inf, 2), (np.nan, 1, 2), (0, 1, 0), (0, 1, 9)]
)
def test_impossible_settings_are_refused(low, high, active):
    with pytest.raises(UserError, match="An encoder's"):
        encode_scalars(np.zeros((1, 1)), low, high, 8, active)
