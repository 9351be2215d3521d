import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.workers.htm.plain import pad
from workers.htm.sdr import Usage, measure_usage, pack, pack_sparse, unpack


def test_bit_order():
    assert pack_sparse(np.array([[0, 3, 65, -1]]), 70).tolist() == [[9, 2]]


@given(st.integers(0, 9), st.integers(1, 200) | st.just(300_000))
def test_dense_packed_and_sparse_agree(rows, bits):
    dense = np.random.default_rng(bits).random((rows, bits)) < min(0.3, 30 / bits)
    np.testing.assert_array_equal(unpack(pack(dense), bits), dense)
    np.testing.assert_array_equal(
        pack_sparse(pad([np.flatnonzero(row) for row in dense], 99), bits), pack(dense)
    )


@pytest.mark.parametrize("index", [-2, 70])
def test_an_index_out_of_range_is_refused(index):
    with pytest.raises(ValueError, match="from -1 to 69"):
        pack_sparse(np.array([[index]]), 70)


@pytest.mark.parametrize(
    ("codes", "expected"),
    [
        ([[0, 1], [2, 3]], Usage(0, 1)),
        ([[0, 1]], Usage(0.5, 0.5)),
        ([[2, -1]], Usage(0.75, 0)),
        ([[-1]], Usage(1, 0)),
    ],
)
def test_usage(codes, expected):
    assert vars(measure_usage(np.array(codes), 4)) == pytest.approx(vars(expected))
