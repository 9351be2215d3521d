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


def test_a_vote_is_the_mean_score_with_the_lowest_for_whoever_is_missing():
    ranking = Ranking(np.array([[5, 2], [2, 7]]), np.array([[0.9, 0.5], [0.8, 0.2]]), np.empty((2, 0)))
    labels, scores = vote(ranking, slice(None))
    assert labels.tolist() == [2, 5, 7]
    assert np.allclose(scores, [0.65, 0.55, 0.35])
