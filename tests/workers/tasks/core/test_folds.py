"""Dealing subjects into the folds of a cross-validation."""

from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from workers.tasks.core.cross_validation import deal_folds
from workers.tasks.core.split import Subject
from workers.tasks.interface import Fold


def people(count):
    return [Subject(f"s{index}", (index,)) for index in range(count)]


@given(st.integers(6, 60), st.integers(2, 6), st.integers(0, 99))
def test_no_fold_is_empty_or_too_large(subjects, folds, seed):
    strata = np.random.default_rng(seed).integers(1, 50, (subjects, 3)) ** 2
    sizes = Counter(deal_folds(people(subjects), strata, Fold(1, folds), seed))
    assert set(sizes) == set(range(1, folds + 1))
    assert max(sizes.values()) <= -(-subjects // folds)


@given(st.integers(0, 99))
def test_the_few_who_have_a_rare_class_go_to_different_folds(seed):
    strata = np.column_stack([np.full(40, 100), np.zeros(40)])
    rare = np.random.default_rng(seed).choice(40, 5, replace=False)
    strata[rare, 1] = 30
    dealt = np.array(deal_folds(people(40), strata, Fold(1, 5), seed))
    assert sorted(dealt[rare]) == [1, 2, 3, 4, 5]


def test_the_split_seed_deals_afresh():
    first, again, other = (deal_folds(people(20), None, Fold(1, 4), seed) for seed in (0, 0, 1))
    assert first == again != other
