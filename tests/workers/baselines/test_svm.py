import numpy as np
import pytest
from sklearn.svm import SVC

from workers.baselines import svm
from workers.baselines.svm import RbfSvm, thin_out


def make_clouds(classes, seed):
    random = np.random.default_rng(seed)
    labels = 2 * random.integers(classes, size=400)
    return (random.normal(0, 1, (400, 5)) + labels[:, None] / 4).astype(np.float32), labels


@pytest.mark.parametrize("classes", [2, 3, 5])
def test_it_answers_as_scikit_learn_does(classes):
    rows, labels = make_clouds(classes, 0)
    asked = make_clouds(classes, 1)[0]
    expected = SVC(C=3).fit(rows, labels).predict(asked)
    assert len(set(expected)) == classes
    assert (RbfSvm(C=3).fit(rows, labels).predict(asked) == expected).mean() > 0.995


def test_a_large_sample_is_thinned_without_losing_a_class(monkeypatch):
    labels = np.repeat([0, 1, 2], [900, 99, 1])
    assert np.bincount(labels[thin_out(labels, 100)]).tolist() == [90, 10, 1]
    monkeypatch.setattr(svm, "MOST_EXAMPLES", 50)
    assert len(RbfSvm().fit(*make_clouds(3, 0)).vectors_) <= 53
