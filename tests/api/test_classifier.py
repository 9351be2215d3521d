"""HTMClassifier as scikit-learn's tools use it."""

import pickle

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_wine
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from ecgswarm import HTMClassifier

X, Y = load_wine(return_X_y=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_it_passes_every_check_of_scikit_learn():
    check_estimator(HTMClassifier())


@pytest.mark.slow
def test_its_defaults_read_digits():
    assert cross_val_score(HTMClassifier(), *load_digits(return_X_y=True), cv=3).mean() > 0.9


def test_a_grid_search_tunes_it_in_a_pipeline():
    grid = {"htmclassifier__group_columns": np.array([1, 16])}
    search = GridSearchCV(make_pipeline(PCA(8), HTMClassifier(groups=32)), grid, cv=3).fit(X, Y)
    # A column without rivals always wins, and so says nothing.
    assert search.best_params_ == {"htmclassifier__group_columns": 16}
    assert search.best_score_ > 0.8 > search.cv_results_["mean_test_score"][0]


def test_the_pooler_learns_and_a_copy_answers_alike():
    model = HTMClassifier(groups=32).fit(X, Y)
    assert not np.array_equal(
        model.predict_proba(X), HTMClassifier(groups=32, passes=0).fit(X, Y).predict_proba(X)
    )
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict_proba(X), model.predict_proba(X))


def test_it_takes_gaps_outliers_constants_and_any_scale():
    rows = np.column_stack([X * 1e9, np.ones(len(X)), np.full(len(X), np.nan)])
    rows[np.random.default_rng(0).random(rows.shape) < 0.05] = np.nan
    rows[0] = 1e30
    assert HTMClassifier().fit(rows[::2], Y[::2]).score(rows[1::2], Y[1::2]) > 0.85


def test_every_feature_of_a_wide_table_is_seen():
    rows = np.random.default_rng(0).random((20, 300))
    assert set(HTMClassifier(groups=8).fit(rows, np.arange(20) % 2).group_features_.ravel()) == set(
        range(300)
    )


@pytest.mark.parametrize("wrong", [{"groups": 0}, {"encoder_active": 99}, {"penalty": 0}, {"boost": 1e9}])
def test_a_bad_parameter_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        HTMClassifier(**wrong).fit(X, Y)


def test_transform_gives_the_codes_that_the_readout_sees():
    random = np.random.default_rng(0)
    labels = np.arange(60) % 2
    rows = random.normal(labels[:, None] * 3, 1, (60, 3))
    model = HTMClassifier(groups=8, group_columns=4).fit(rows, labels)
    codes = model.transform(rows)
    assert (codes.reshape(60, 8, 4).sum(axis=2) == 1).all()
    assert len(model.get_feature_names_out()) == 32
    read = model.readout_.score(np.nonzero(codes)[1].reshape(60, 8).astype(np.int32))
    assert read == pytest.approx(model.predict_proba(rows), abs=1e-5)
