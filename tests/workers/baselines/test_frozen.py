import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier

from workers.baselines.frozen import FrozenModel, can_freeze, freeze
from workers.baselines.registry import make_model
from workers.errors import UserError

ROWS = np.random.default_rng(0).uniform(-1, 1, (300, 4)).astype(np.float32)


def train(name, classes):
    labels = np.digitize(ROWS[:200, 0] + ROWS[:200, 1] ** 2, np.linspace(0, 0.7, classes - 1))
    return make_model(name, {"n_estimators": 5, "max_iter": 20, "random_state": 0}, {}).fit(
        ROWS[:200], labels
    )


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", ["boosted_trees", "random_forest", "logistic", "lda"])
def test_the_arrays_answer_as_the_estimator_does(name, classes):
    estimator = train(name, classes)
    copy = FrozenModel.restore(freeze(estimator, ROWS[:1]).state(), 4, classes)
    assert can_freeze(estimator)
    assert np.allclose(copy.predict_proba(ROWS), estimator.predict_proba(ROWS), atol=1e-5)


def test_other_estimators_are_not_taken():
    assert not can_freeze(KNeighborsClassifier())


@pytest.mark.parametrize(
    ("name", "value"),
    [("children", 0), ("children", 10**6), ("features", 4), ("roots", -1), ("limits", np.nan)],
)
def test_damaged_trees_are_refused(name, value):
    state = freeze(train("random_forest", 2), ROWS[:1]).state()
    state[name].flat[0] = value
    with pytest.raises(UserError, match="damaged"):
        FrozenModel.restore(state, 4, 2)
