import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from workers.tasks.identify.ranking import Ranking, merge_rankings, rank_gallery, vote


@given(st.integers(0, 999), st.integers(2, 40), st.integers(1, 6), st.integers(1, 12))
def test_merged_shortlists_equal_the_whole_matrix_sorted(seed, gallery, shards, length):
    random = np.random.default_rng(seed)
    scores = random.permutation(7 * gallery).reshape(7, gallery).astype(np.float32)
    claims = random.integers(gallery, size=(7, 3))
    owned = [np.arange(gallery)[index::shards] for index in range(shards)]
    parts = [
        rank_gallery(lambda rows, labels=labels: scores[rows][:, labels], labels, claims, length)
        for labels in owned
    ]
    merged = merge_rankings(parts, length)
    assert np.array_equal(merged.labels, np.argsort(-scores)[:, :length])
    assert np.array_equal(merged.claimed, np.take_along_axis(scores, claims, 1))


@given(st.integers(0, 999), st.integers(64, 300), st.sampled_from([3, 10**6]))
def test_a_large_gallery_gives_the_highest_scores_also_among_ties(seed, gallery, levels):
    scores = np.random.default_rng(seed).integers(-levels, levels, (5, gallery)).astype(np.float32)
    ranking = rank_gallery(lambda rows: scores[rows], np.arange(gallery), np.zeros((5, 0), int), 4)
    assert np.array_equal(ranking.labels, np.argsort(-scores, kind="stable")[:, :4])
    assert np.array_equal(np.sort(ranking.scores), np.sort(scores)[:, -4:])


def test_a_vote_is_the_mean_score_with_the_lowest_for_whoever_is_missing():
    labels, scores = np.array([[5, 2], [2, 7], [7, 5]]), np.array([[0.9, 0.5], [0.8, 0.2], [0.4, 0.1]])
    votes = vote(Ranking(labels, scores, np.empty((3, 0))), np.array([True, False, True]))
    assert (votes.groups.tolist(), votes.ranks.tolist()) == ([0, 0, 0, 1, 1], [0, 1, 2, 0, 1])
    assert votes.labels.tolist() == [2, 5, 7, 7, 5]
    assert np.allclose(votes.scores, [0.65, 0.55, 0.35, 0.4, 0.1])
