import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from workers.baselines.gated_mean import score_gated_mean


@given(st.integers(0, 999), st.floats(0, 1), st.floats(0.005, 0.5), st.floats(0, 2))
def test_it_equals_a_weighted_mean_and_deviation_of_the_earlier_learned_rows(seed, share, rate, allowance):
    random = np.random.default_rng(seed)
    values, learns = random.random((25, 3)), random.random(25) < share
    expected = []
    for row in range(25):
        before, usual = values[:row][learns[:row]], 0
        if len(before):
            weights = (1 - rate) ** np.arange(len(before))[::-1]
            mean = np.average(before, axis=0, weights=weights)
            usual = mean + allowance * np.sqrt(np.average((before - mean) ** 2, axis=0, weights=weights))
        expected.append(np.maximum(values[row] - usual, 0).mean())
    np.testing.assert_allclose(score_gated_mean(values, learns, rate, allowance), expected, atol=1e-6)


def test_the_gate_keeps_a_recurring_odd_beat_odd():
    values = np.tile([[0.0], [1.0]], (200, 1))
    gated, ungated = (score_gated_mean(values, values[:, 0] <= limit, 0.02, 1) for limit in (0.2, 1))
    assert gated[-1] == 1 and ungated[-1] < 0.05


def test_a_stream_without_beats_has_no_scores():
    assert score_gated_mean(np.empty((0, 6)), np.empty(0, bool), 0.02, 1).shape == (0,)
