import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from workers.errors import UserError
from workers.htm.anomaly import AnomalyLikelihood

SCORES = np.random.default_rng(0).random(100)


def test_likelihood_agrees_with_the_formula():
    seen = [SCORES[7:end] for end in range(8, 101)]
    expected = [norm.cdf(s[-3:].mean(), s[-20:].mean(), max(s[-20:].std(), 0.02)) for s in seen]
    np.testing.assert_allclose(AnomalyLikelihood(20, 3, 7).compute(SCORES), [0.5] * 7 + expected, atol=1e-5)


@given(st.lists(st.integers(0, 100)).map(sorted))
def test_any_chunking_and_restoring_gives_the_same_numbers(cuts):
    state, parts = AnomalyLikelihood(20, 3, 7).state(), []
    for part in np.split(SCORES, cuts):
        likelihood = AnomalyLikelihood(20, 3, 7)
        likelihood.restore(state)
        parts.append(likelihood.compute(part))
        state = likelihood.state()
    np.testing.assert_array_equal(np.concatenate(parts), AnomalyLikelihood(20, 3, 7).compute(SCORES))


def test_a_burst_stands_out_in_a_quiet_stream_only():
    quiet, noisy = (
        AnomalyLikelihood(100, 3).compute(np.r_[before, 1, 1, 1])[-1] for before in (SCORES / 9, SCORES)
    )
    assert quiet > 0.9999 > 0.99 > noisy


def test_bad_settings_scores_and_state_are_refused():
    with pytest.raises(UserError, match="short window"):
        AnomalyLikelihood(5, 5)
    with pytest.raises(ValueError, match="from 0 to 1"):
        AnomalyLikelihood().compute([np.nan])
    with pytest.raises(UserError, match="history"):
        AnomalyLikelihood().restore({**AnomalyLikelihood().state(), "history": np.ones(3, int)})
