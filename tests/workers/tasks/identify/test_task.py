from dataclasses import replace

import pytest

from orchestrator.spec.loader import load_plan
from tests.workers.tasks.identify.support import (
    COHORT,
    ListSource,
    evaluate,
    load_cohort,
    numbers,
    shuffle_identities,
)
from workers.errors import NotEnoughData
from workers.files import Bundle
from workers.tasks.identify.model import FORMAT
from workers.tasks.interface import Trial
from workers.tasks.upgrades import VERSION

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def usual(store):
    return evaluate(store)


def test_it_identifies_synthetic_people_and_reports_the_contracts_keys(usual):
    metrics = usual.metrics
    assert metrics["subjects"] == 16
    assert 0.7 < metrics["top1"] <= metrics["top3"] <= 1
    assert metrics["rank_curve"][0] == metrics["top1"]
    assert metrics["rank_curve"][2] == metrics["top3"]
    assert metrics["eer"] < 0.2 < metrics["record_top1"]
    assert metrics["control"]["probes"] + metrics["optimisation"]["probes"] == metrics["probes"]
    assert min(metrics["baselines"][name]["top1"] for name in ("nearest_neighbour", "lda")) > 0.5
    best = max(metrics["baselines"][name]["top1"] for name in ("nearest_neighbour", "lda", "lda_unshrunk"))
    assert metrics["difference"]["top1"] == pytest.approx(metrics["top1"] - best)
    assert (usual.objective, usual.headline.value) == (
        metrics["optimisation"]["top1"],
        metrics["control"]["top1"],
    )


def test_shuffled_identities_score_at_chance(store):
    cohort = load_cohort("synthetic:subjects=60,recordings=2,seconds=8")
    metrics = evaluate(store, shuffle_identities(cohort, 1)).metrics
    for scores in (metrics, metrics["plain_merge"], *metrics["baselines"].values()):
        assert scores["top1"] < 4 / 60


def test_probes_change_nothing_that_is_learned(store, tmp_path):
    cohort = load_cohort()
    other = [replace(one, signal=-2 * one.signal) if at % 2 else one for at, one in enumerate(cohort)]
    bundles, outcomes = [], []
    for source in (ListSource(cohort, "as made"), ListSource(other, "other probes")):
        outcomes.append(evaluate(store, source, Trial(save=tmp_path / "model"), cells=2))
        bundles.append(Bundle.load(tmp_path / "model", FORMAT.kind, VERSION))
    assert outcomes[0].metrics["top1"] > outcomes[1].metrics["top1"]
    assert bundles[0].header == bundles[1].header
    assert all(
        array.tobytes() == bundles[1].arrays[name].tobytes() for name, array in bundles[0].arrays.items()
    )


def test_the_objective_is_blind_to_the_control_subjects_probes(store, usual):
    control = set(usual.figures[2].labels)
    cohort = [
        replace(one, signal=-one.signal) if at % 2 and one.subject in control else one
        for at, one in enumerate(load_cohort())
    ]
    spoiled = evaluate(store, ListSource(cohort, "spoiled control"))
    assert spoiled.objective == usual.objective
    assert spoiled.headline.value < usual.headline.value - 0.3


def _searched():
    plan = load_plan("identify", COHORT)
    return [
        (name, values[-1] if isinstance(values, list) else values.high) for name, values in plan.space.items()
    ]


OTHERS = {
    "seed": 1,
    "background": 0.0,
    "passes": 0,
    "enrol_copies": True,
    "direct_weight": 2,
    "combiner_shapes": 1,
}


@pytest.mark.parametrize(("name", "value"), [*_searched(), *OTHERS.items()])
def test_each_searched_parameter_changes_the_output(store, usual, name, value):
    # The first permanences would follow `connected`, so they are held where they usually lie.
    assert evaluate(store, **{"initial": 0.5, name: value}).metrics["open_set"] != usual.metrics["open_set"]


def test_the_number_of_cells_matters_and_not_only_having_a_memory(store):
    assert numbers(evaluate(store, cells=1)) != numbers(evaluate(store, cells=8))


def test_the_combiner_reranks_the_plain_merge_and_leaves_it_as_it_is(store, usual):
    alone = evaluate(store, combiner=False).metrics
    assert alone["plain_merge"] == usual.metrics["plain_merge"]
    assert alone["eer"] == alone["plain_merge"]["eer"] != usual.metrics["eer"]


def test_scoring_between_passes_does_not_change_the_result(store):
    heard = []
    watched = evaluate(store, trial=Trial(after_pass=lambda *report: heard.append(report)), passes=4)
    assert numbers(watched) == numbers(evaluate(store, passes=4))
    assert [done for done, _ in heard] == [1, 2]
    assert heard[1][1] == evaluate(store, passes=2).objective


@pytest.mark.parametrize(
    "changes",
    [
        {"protocol": "pooled"},
        {"protocol": "cross-day"},
        {"readout": "bayes"},
        {"extra_leads": "V1"},
        {"lead": "V1", "channels": "amplitude"},
        {"filter": False, "channels": "slope"},
        {"accept": "personal"},
        {"shards": 16, "sample_beats": 16},
        {"groups": 1, "column_rows": 8, "potential_radius": 20, "inhibition": "local", "cells": 2},
    ],
    ids=str,
)
def test_each_option_works(store, changes):
    metrics = evaluate(store, **changes).metrics
    assert metrics["top1"] > 5 * metrics["chance"]["top1"]
    assert metrics["verification"]["false_accept"] < 0.2


def test_windows_replace_beats_for_the_baselines_too(store, usual):
    metrics = evaluate(store, window_seconds=5).metrics
    assert 4 * 16 <= metrics["probes"] <= 5 * 16 < usual.metrics["probes"]
    assert metrics["baselines"] != usual.metrics["baselines"]


def test_false_accepts_are_counted_on_people_who_were_never_enrolled(store, usual):
    metrics = evaluate(store, strangers=0.25).metrics
    assert (metrics["subjects"], metrics["open_set"]["stranger_recordings"]) == (12, 4)
    assert metrics["open_set"]["false_accept"] <= 0.5
    assert usual.metrics["open_set"]["false_accept"] is None


def test_baselines_on_some_subjects_are_paired_with_those_and_said_to_be(store, usual):
    thinned = evaluate(store, baseline_subjects=8)
    paired, probes = thinned.metrics["difference"]["probes"], usual.metrics["probes"]
    assert thinned.metrics["top1"] == usual.metrics["top1"]
    assert 0.3 * probes < paired < 0.7 * probes
    assert f"scored on {paired} of the {probes} probes" in thinned.warnings[-1]


def test_more_shards_than_subjects_are_refused(store):
    with pytest.raises(NotEnoughData, match="shards=17 is more than the 16"):
        evaluate(store, shards=17)


def test_dead_columns_are_warned_of(store):
    assert not evaluate(store, active_fraction=0.5, boost=10).warnings
    assert "dead" in evaluate(store, boost=0, active_fraction=0.01, increment=0.3).warnings[0]


def test_the_thesis_recipe_runs_and_loses_to_the_defaults(store):
    recipe = load_plan("thesis", COHORT).defaults
    assert evaluate(store, base=recipe).metrics["top1"] < evaluate(store, protocol="pooled").metrics["top1"]


def test_the_discovering_search_starts_at_the_thesis_recipe():
    assert load_plan("discover", COHORT).defaults == load_plan("thesis", COHORT).defaults


@pytest.mark.parametrize("name", ["discover", "demo"])
def test_a_search_from_the_recipe_has_far_to_climb_within_its_space(store, name):
    plan = load_plan(name, COHORT)
    found = {
        "filter": True,
        "top_columns": 0,
        "cells": 0,
        "readout": "cosine",
        "views": "waveform,discriminant",
    }
    assert all(value in plan.space[setting] for setting, value in found.items())
    start = evaluate(store, base=plan.defaults).objective
    assert start + 0.3 < evaluate(store, base=plan.defaults, active_fraction=0.15, **found).objective
