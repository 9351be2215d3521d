import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from workers.baselines.templates import Discriminant, NearestNeighbour, measure_classes


@given(st.integers(0, 999), st.lists(st.integers(1, 4000), min_size=1, max_size=6))
def test_nearest_neighbour_equals_the_smallest_distance(seed, sizes):
    random = np.random.default_rng(seed)
    examples, probes = (random.standard_normal((rows, 6), np.float32) for rows in (sum(sizes), 5))
    starts = np.cumsum([0, *sizes[:-1]])
    expected = np.minimum.reduceat(cdist(probes, examples), starts, axis=1)
    assert np.allclose(NearestNeighbour(examples, starts).score(probes), -expected, atol=1e-3)


def test_lda_ignores_a_noisy_direction_and_is_the_same_in_parts():
    random = np.random.default_rng(0)
    means = random.standard_normal((6, 8))
    examples = (means.repeat(50, axis=0) + random.normal(0, [5] + [0.05] * 7, (300, 8))).astype(np.float32)
    means, spread = measure_classes(examples, np.arange(0, 300, 50))
    whole = Discriminant(means, [spread], 1e-4).score(examples)
    assert np.array_equal(whole.argmax(axis=1), np.arange(6).repeat(50))
    halves, spreads = zip(
        *(measure_classes(half, np.arange(0, 150, 50)) for half in np.split(examples, 2)), strict=True
    )
    assert np.allclose(
        np.hstack([Discriminant(half, spreads, 1e-4).score(examples) for half in halves]), whole, atol=1e-4
    )
