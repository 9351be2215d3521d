import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from workers.baselines.templates import Discriminant, NearestNeighbour, SpreadMeter, average_classes


@given(st.integers(0, 999), st.lists(st.sampled_from([1, 2, 200, 700]), min_size=1, max_size=9))
def test_nearest_neighbour_equals_the_smallest_distance(seed, sizes):
    random = np.random.default_rng(seed)
    examples, probes = (random.standard_normal((rows, 6), np.float32) for rows in (sum(sizes), 5))
    starts = np.cumsum([0, *sizes[:-1]])
    expected = np.minimum.reduceat(cdist(probes, examples), starts, axis=1)
    assert np.allclose(NearestNeighbour(examples, starts).score(probes), -expected, atol=1e-3)


def make_classes(size=50):
    """Six classes in eight dimensions, of which the first is all noise."""
    random = np.random.default_rng(0)
    noise = random.normal(0, [5] + [0.05] * 7, (6 * size, 8))
    return (random.standard_normal((6, 8)).repeat(size, axis=0) + noise).astype(np.float32)


def measure(*parts, size=50):
    meter = SpreadMeter()
    for part in parts:
        meter.add(part, np.arange(0, len(part), size))
    return meter.finish()


def test_lda_ignores_a_noisy_direction_and_is_the_same_in_parts():
    examples = make_classes()
    means = average_classes(examples, np.arange(0, 300, 50))
    scores = []
    for spreads in ([measure(examples)], [measure(half) for half in np.split(examples, 2)]):
        projection = Discriminant(spreads).project(1e-4, 3)
        scores.append(projection.point(examples) @ projection.point(means).T)
    assert np.array_equal(scores[0].argmax(axis=1), np.arange(6).repeat(50))
    assert np.allclose(*scores, atol=1e-4)


def test_the_directions_are_those_of_scikit_learn_and_no_more_than_the_means_span():
    examples = make_classes()
    ours = Discriminant([measure(examples)]).project(1e-12, 100).locate(examples)
    theirs = LinearDiscriminantAnalysis().fit_transform(examples.astype(float), np.arange(6).repeat(50))
    assert ours.shape == theirs.shape == (300, 5)
    assert all(abs(np.corrcoef(a, b)[0, 1]) > 0.9999 for a, b in zip(ours.T, theirs.T, strict=True))


def test_a_spread_does_not_depend_on_how_the_classes_arrive():
    examples = make_classes(size=3000)
    whole, singly = measure(examples, size=3000), measure(*np.split(examples, 6), size=3000)
    assert np.array_equal(whole.scatter, singly.scatter)
    variance = examples.reshape(6, 3000, 8).var(axis=1, dtype=float).mean(axis=0)
    assert np.allclose(np.diag(whole.scatter) / len(examples), variance, rtol=1e-4)
