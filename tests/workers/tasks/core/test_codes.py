"""The statistics of codes, and first permanences that follow `connected`."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.execution.single import run_plan
from orchestrator.spec.loader import load_plan
from workers.tasks.core.codes import join_columns, measure_codes
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.upgrades import upgrade_settings

COLUMNS, ACTIVE = 12, 3


@given(st.integers(0, 2**16), st.lists(st.integers(2, 6), min_size=2, max_size=4))
def test_the_overlaps_are_those_of_every_pair_with_the_classes_counted_alike(seed, sizes):
    random = np.random.default_rng(seed)
    labels = np.repeat(np.arange(len(sizes)), sizes)
    codes = np.array([np.sort(random.permutation(COLUMNS)[:ACTIVE]) for _ in labels])
    dense = join_columns([codes], [COLUMNS]).toarray()
    shared = dense @ dense.T / ACTIVE
    classes = [np.flatnonzero(labels == label) for label in range(len(sizes))]
    within = [np.mean([shared[pair] for pair in combinations(rows, 2)]) for rows in classes]
    between = [shared[np.ix_(*pair)].mean() for pair in combinations(classes, 2)]
    found = measure_codes(codes, COLUMNS, labels)
    assert (found.sparsity, found.overlap_within, found.overlap_between) == pytest.approx(
        (ACTIVE / COLUMNS, np.mean(within), np.mean(between))
    )


def test_padding_is_no_column():
    joined = join_columns([np.array([[1, -1]]), np.array([[0, -1]])], [2, 3])
    assert joined.toarray().tolist() == [[0, 1, 1, 0, 0]]
    assert measure_codes(np.array([[1, -1]]), 4, np.array([0])).sparsity == 0.25


def test_initial_follows_connected_unless_it_is_set_or_the_file_is_of_version_2():
    assert IdentifySettings(connected=0.7).initial == 0.7
    assert IdentifySettings(connected=0.7, initial=0.65).initial == 0.65
    assert IdentifySettings(**upgrade_settings(IdentifySettings, {"connected": 0.7}, 2)).initial == 0.5


def test_a_pooler_that_starts_unconnected_is_told_why_and_one_that_follows_works(tmp_path):
    def run(**pins):
        small = {"columns": 256, "groups": 4, "shards": 1, "combiner": False, "views": "waveform"}
        data = "synthetic:subjects=4,recordings=2,seconds=10"
        return run_plan(load_plan("identify", data, small | {"connected": 0.7} | pins), tmp_path)

    following, dead = run(), run(initial=0.5)
    codes = following.metrics["columns"]
    assert codes["overlap_within"] > codes["overlap_between"]
    assert following.headline.value > dead.headline.value
    assert "no synapse began connected" in dead.warnings[0]
    assert "boost" not in dead.warnings[0]
