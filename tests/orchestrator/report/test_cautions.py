"""Each warning where it is due, and where it is not."""

import math
import random

import pytest

from orchestrator.execution.single import run_plan
from orchestrator.report.cautions import list_cautions
from orchestrator.report.dead_trials import foresee_dead_trials
from orchestrator.report.study import Study
from orchestrator.spec.loader import load_plan
from tests.orchestrator.report.invented import invent, outcome

UNIT = {"low": 0.0, "high": 1.0}


def cautions(*trials, **plan):
    return " ".join(list_cautions(Study(invent(*trials, **plan))))


def search(dimension, scores, name="x", **plan):
    return cautions(*(({name: x}, score) for x, score in scores.items()), space={name: dimension}, **plan)


def test_a_sound_result_has_none():
    assert search(UNIT, {0.1: 0.5, 0.5: 0.9, 0.9: 0.6}) == ""


@pytest.mark.parametrize(
    ("headline", "words", "due"),
    [
        ({"value": 0.2, "interval": (0.04, 0.3)}, "cannot be told from chance", True),
        ({"value": 0.2, "interval": (0.05, 0.3)}, "cannot be told from chance", True),
        ({"value": 0.2, "interval": (0.06, 0.3)}, "chance", False),
        ({"value": 0.05, "interval": None}, "cannot be told from chance", True),
        ({"value": math.nan, "interval": None}, "undefined", True),
        ({"interval": None}, "has no interval", True),
        ({"value": 0.02, "interval": (0.01, 0.04)}, "worse than chance", True),
        ({"baselines": {"a": 0.81, "b": 0.85, "c": math.nan}}, "scores higher: b has 0.850", True),
        ({"baselines": {"a": 0.8, "c": math.nan}}, "scores higher", False),
        ({"protocol": "intra-patient (leaky): beats at random"}, "leaky", True),
        ({"protocol": "inter-patient"}, "leaky", False),
    ],
)
def test_the_headline(headline, words, due):
    assert (words in cautions(({}, outcome(**headline)))) == due


def test_a_leak_is_told_once():
    assert cautions(({}, outcome(protocol="random (leaky)", warnings=["It is leaky."]))) == "It is leaky."


def test_the_data():
    found = cautions(({}, 0.5), data={"synthetic": True, "skipped": ["a: empty", "b: flat"]})
    assert "synthetic, not real ECG" in found
    assert "skipped: 2" in found


@pytest.mark.parametrize(("active_fraction", "due"), [(0.02, True), (0.5, False)])
def test_dead_columns_of_a_real_model(tmp_path, active_fraction, due):
    pins = {"columns": 256, "groups": 4, "shards": 1, "combiner": False, "active_fraction": active_fraction}
    plan = load_plan(
        "identify", "synthetic:subjects=4,recordings=2,seconds=10", pins | {"boost": 6 * (not due)}
    )
    assert ("columns are dead" in cautions(({}, run_plan(plan, tmp_path)))) == due


def test_a_setting_that_changed_nothing():
    cells = [{"a": a, "b": b} for a in (1, 2) for b in ("x", "y")]
    idle = cautions(*((cell, cell["a"] / 4) for cell in cells), cells=cells)
    assert "Varying b changed nothing" in idle
    assert "Varying a" not in idle
    assert "nothing" not in cautions(*zip(cells, [0.1, 0.1, 0.2, 0.3], strict=True), cells=cells)


def test_seeds_are_compared_like_with_like():
    trials = [({"b": b, "seed": seed}, 0.5 + seed / 10) for b in "xy" for seed in (0, 1)]
    assert "Varying b changed nothing" in cautions(*trials, cells=[{"b": "x"}, {"b": "y"}], seeds=[0, 1])


def test_a_search_in_which_nothing_mattered():
    found = cautions(*(({"x": x, "y": 1 - x}, 1.0) for x in (0.0, 0.4, 1.0)), space={"x": UNIT, "y": UNIT})
    assert found == "Varying x, y changed nothing: the objective is always 1.000."


@pytest.mark.parametrize(("count", "weight", "due"), [(60, 0, True), (60, 1, False), (15, 0, False)])
def test_next_to_nothing_takes_enough_trials(count, weight, due):
    draw = random.Random(0).random
    points = [{"x": draw(), "y": draw()} for _ in range(count)]
    found = cautions(*((p, p["x"] + weight * p["y"]) for p in points), space={"x": UNIT, "y": UNIT})
    assert ("Varying y changed next to nothing" in found) == due
    assert "Varying x" not in found


@pytest.mark.parametrize(
    ("dimension", "scores", "due"),
    [
        (UNIT, {0.2: 0.1, 0.5: 0.2, 0.99: 0.3}, True),
        (UNIT, {0.0: 0.3, 0.5: 0.2, 0.99: 0.1}, True),
        (UNIT, {1.5: 0.3, 0.5: 0.2, 0.9: 0.1}, True),  # the default, outside the range
        (UNIT, {0.2: 0.1, 0.5: 0.2, 0.9: 0.3}, False),
        (UNIT, {1.0: 0.3, 0.5: 0.3, 0.2: 0.1}, False),  # an inner value does as well
        ({"low": 0.001, "high": 1, "log": True}, {0.01: 0.3, 0.1: 0.2, 0.5: 0.1}, False),
        ({"low": 0.001, "high": 1, "log": True}, {0.0011: 0.3, 0.1: 0.2, 0.5: 0.1}, True),
        ([512, 2048, 1024], {512: 0.1, 1024: 0.2, 2048: 0.3}, True),
        ([512, 2048, 1024], {512: 0.1, 1024: 0.3, 2048: 0.2}, False),
        ([512, 1024], {512: 0.1, 1024: 0.2}, False),
        (["a", "b", "c"], {"a": 0.3, "b": 0.2, "c": 0.1}, False),
    ],
)
def test_the_edge_of_a_range(dimension, scores, due):
    assert ("on the edge of its range" in search(dimension, scores)) == due


def test_the_end_of_what_a_setting_takes_is_no_edge():
    assert "edge" not in search([0, 1, 2], {0: 0.3, 1: 0.2, 2: 0.1}, "cells", task="identify")
    assert "cells = 2 (one of 0, 1, 2)" in search(
        [0, 1, 2], {0: 0.1, 1: 0.2, 2: 0.3}, "cells", task="identify"
    )


def test_fewer_subjects_are_an_easier_problem_and_no_edge():
    cells = [{"subjects": n} for n in (10, 100, 1000)]
    found = cautions(*((c, outcome(5 / c["subjects"], chance=1 / c["subjects"])) for c in cells), cells=cells)
    assert "did not all face the same problem: chance ranges from 0.001 to 0.1" in found
    assert "edge" not in found


def test_trials_that_are_missing():
    cells = [{"a": 1}, {"a": 2}]
    trials = [({"a": 1, "x": 0.5}, 0.5), ({"a": 1, "x": 0.6}, ("failed", "Out of memory."))]
    found = cautions(*trials, cells=cells, space={"x": UNIT}, skipped_cells={1: "Too few."}, planned=5)
    for words in ("1 of 2 trials failed", "2 of 5 trials have ended", "1 of the grid's 2 cells"):
        assert words in found


def test_a_winner_picked_across_splits_is_not_called_held_out():
    cells = [{"split_seed": 0}, {"split_seed": 1}]
    results = invent((cells[0], 0.5), (cells[1], 0.6), cells=cells)
    assert any("not wholly held out" in sentence for sentence in list_cautions(Study(results)))


def test_dead_trials_are_named_and_give_no_importance():
    draw = random.Random(0).random
    points = [{"connected": 0.3 + 0.4 * n / 13, "x": draw(), "initial": 0.5} for n in range(14)]
    trials = [(point, 0.05 if point["connected"] >= 0.6 else 0.5 + point["x"] / 10) for point in points]
    study = Study(invent(*trials, space={"connected": {"low": 0.3, "high": 0.7}, "x": UNIT}))
    assert "4 of 14 trials were dead (11, 12, 13, 14)" in " ".join(list_cautions(study))
    assert study.importance["x"] > 0.8


@pytest.mark.parametrize(
    ("plan", "due"),
    [
        ({"space": {"connected": {"low": 0.3, "high": 0.7}}}, False),
        ({"space": {"connected": {"low": 0.3, "high": 0.7}}, "defaults": {"initial": 0.5}}, True),
        ({"space": {"connected": {"low": 0.3, "high": 0.55}}, "defaults": {"initial": 0.5}}, False),
        ({"space": {name: {"low": 0.45, "high": 0.55} for name in ("connected", "initial")}}, False),
        ({"space": {"initial": [None, 0.2]}, "defaults": {"connected": 0.5}}, True),
        ({"cells": [{"connected": 0.5}, {"connected": 0.6}], "defaults": {"initial": 0.5}}, True),
        ({"defaults": {"initial": 0.1, "connected": 0.5, "pooler": False}}, False),
    ],
)
def test_a_plan_that_allows_dead_trials(plan, due):
    assert bool(foresee_dead_trials(invent(**plan).sweep)) == due
