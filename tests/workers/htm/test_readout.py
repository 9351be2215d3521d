import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.linalg import eigh
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.naive_bayes import MultinomialNB

from workers.htm.combiner import join_codes
from workers.htm.interface import PoolerConfig
from workers.htm.readout import CompactCosine, NaiveBayes, WhitenedCosine
from workers.htm.region import Region, RegionConfig, mix_scores
from workers.htm.sdr import pack_sparse, unpack

WIDTH = 70
cases = given(st.integers(0, 999), st.integers(2, 80), st.integers(2, 11))


def make_codes(random, rows, active):
    codes = np.sort(random.random((rows, WIDTH)).argsort(axis=1)[:, :active], axis=1).astype(np.int32)
    codes[::3, -1] = -1
    return codes


def dense(codes):
    return unpack(pack_sparse(codes, WIDTH), WIDTH).astype(float)


def train(readout, seed, classes, active):
    random = np.random.default_rng(seed)
    codes, labels = make_codes(random, 4 * classes, active), np.arange(4 * classes) % classes
    readout.fit(codes, labels)
    for part in (labels == 0, labels > 0):
        readout.add(codes[part], labels[part])
    probes, some = make_codes(random, 9, active), random.integers(classes, size=(9, 3))
    scores = readout.score(probes)
    assert np.allclose(readout.score(probes, some), np.take_along_axis(scores, some, 1), atol=1e-4)
    return dense(codes), labels, dense(probes), scores


@cases
def test_the_whitened_cosine_equals_plain_numpy(seed, classes, active):
    codes, labels, probes, scores = train(WhitenedCosine(WIDTH, 0.3), seed, classes, active)
    means = np.array([codes[labels == label].mean(axis=0) for label in range(classes)])
    covariance = np.cov((codes - means[labels]).T)
    root = np.linalg.cholesky(0.7 * covariance + 0.3 * covariance.trace() / WIDTH * np.eye(WIDTH))
    white = [np.linalg.solve(root, (rows - codes.mean(axis=0)).T) for rows in (probes, means)]
    probes, means = (rows / np.linalg.norm(rows, axis=0) for rows in white)
    assert np.allclose(scores, probes.T @ means, atol=1e-3)


@given(st.integers(0, 999), st.integers(20, 90), st.integers(4, 11))
def test_the_compact_cosine_equals_plain_numpy(seed, classes, active):
    codes, labels, probes, scores = train(CompactCosine(WIDTH, 0.3, rank=8), seed, classes, active)
    centre, means = (
        codes.mean(axis=0),
        np.array([codes[labels == one].mean(axis=0) for one in range(classes)]),
    )
    covariance = np.cov((codes - means[labels]).T)
    shrunk = 0.7 * covariance + 0.3 * covariance.trace() / WIDTH * np.eye(WIDTH)
    spreads, axes = eigh((means - centre).T @ (means - centre), shrunk)
    assume(spreads[-8] > 1.005 * spreads[-9])  # otherwise rounding decides which axis is the last
    probes, means = ((rows - centre) @ axes[:, -8:] for rows in (probes, means))
    assert np.allclose(scores, cosine_similarity(probes, means), atol=5e-3)


@given(st.integers(0, 999), st.integers(2, 40), st.integers(2, 6))
def test_several_shapes_score_alike_among_all_classes_and_among_some(seed, classes, shapes):
    scores = train(CompactCosine(WIDTH, 0.3, rank=8, shapes=shapes), seed, classes, 6)[-1]
    assert scores.shape == (9, classes)
    assert np.abs(scores).max() <= 1.0001


@pytest.mark.parametrize("ranks", [(8, 16), (8, 0)], ids=["in one product", "one by one"])
def test_mixed_scores_are_the_shares_of_each_regions(ranks):
    random, pooler = np.random.default_rng(0), PoolerConfig((64,), (WIDTH,), 7)
    regions = [Region(RegionConfig((pooler,), "cosine", 0.3, rank=rank)) for rank in ranks]
    labels, starts, codes = np.arange(80) % 20, np.ones(80, bool), []
    for region in regions:
        columns = make_codes(random, 80, 7)
        region.fit(columns, labels, starts)
        codes.append(region.recall(columns, starts))
        region.add(codes[-1], labels)
    expected = 0.2 * regions[0].score(codes[0]) + 0.8 * regions[1].score(codes[1])
    assert np.allclose(mix_scores(regions, codes, [0.2, 0.8])(slice(5, 30)), expected[5:30], atol=1e-5)


def test_a_second_shape_knows_a_classs_rare_codes():
    random = np.random.default_rng(0)
    usual, rare = make_codes(random, 60, 10).reshape(2, 30, 10)
    labels = np.repeat(np.arange(30), 10)
    codes = np.where(np.arange(300)[:, None] % 10 < 2, rare[labels], usual[labels])
    own_scores = []
    for shapes in (1, 2):
        readout = CompactCosine(WIDTH, 1.0, rank=64, shapes=shapes)
        readout.fit(codes, labels)
        readout.add(codes, labels)
        readout.remove(0)
        own_scores.append(readout.score(rare[1:]).diagonal())
    assert own_scores[0].max() < 0.8
    assert np.allclose(own_scores[1], 1, atol=1e-4)


def test_a_compact_readout_of_two_classes_still_tells_a_stranger_from_both():
    random = np.random.default_rng(0)
    usual = np.stack([random.permutation(512)[:40] for _ in range(12)]).astype(np.int32)
    labels = np.arange(200) % 2
    codes = np.where(random.random((200, 40)) < 0.1, -1, usual[labels])
    readout = CompactCosine(512, 0.45, rank=128)
    readout.fit(codes, labels)
    readout.add(codes, labels)
    scores = readout.score(usual).max(axis=1)
    assert scores[2:].max() < 0.4 < 0.8 < scores[:2].min()


@cases
def test_naive_bayes_equals_scikit_learns(seed, classes, active):
    codes, labels, probes, scores = train(NaiveBayes(WIDTH), seed, classes, active)
    expected = MultinomialNB(alpha=0.1).fit(codes, labels).predict_log_proba(probes)
    scores = scores * probes.sum(axis=1, keepdims=True)
    assert np.allclose(scores - scores[:, :1], expected - expected[:, :1], atol=1e-3)


def test_the_combiner_sees_the_same_group_of_every_shard_together():
    joined = join_codes([np.array([[0, 3]]), np.array([[1, -1]])], columns=4, groups=2)
    assert np.flatnonzero(unpack(joined, 8)).tolist() == [0, 3, 5]
    unequal = join_codes([np.array([[0, 3]]), np.array([[0, 1]])], columns=[4, 2], groups=2)
    assert np.flatnonzero(unpack(unequal, 6)).tolist() == [0, 2, 4, 5]
