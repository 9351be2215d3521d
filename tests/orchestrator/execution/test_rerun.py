"""Telling another processor's rounding from a real difference."""

import re

import pytest

from orchestrator.execution.rerun import Rerun, agree
from tests.orchestrator.report.invented import outcome


def rerun(differences, value=0.8, data_changed=False):
    return Rerun(None, outcome(), outcome(value=value), data_changed, differences, {})


@pytest.mark.parametrize(
    ("again", "matched", "exact", "words"),
    [
        (rerun({}), True, True, "The headline agrees.*exactly"),
        (rerun({"threshold": (0.61, 0.6100002)}), True, False, "The headline agrees.*rounding in 1 of them"),
        (rerun({"curve": ([0.5, 0.9], [0.5, 0.9000001])}), True, False, "The headline agrees.*rounding"),
        (rerun({"threshold": (0.61, 0.6101)}), False, False, "The headline agrees.*more than rounding"),
        (rerun({"beats": (10**6, 10**6 + 1)}), False, False, "The headline agrees.*more than rounding"),
        (rerun({"top1": (0.8, 0.79)}, value=0.79), False, False, "The headline differs.* 0.8 and is 0.79"),
        (rerun({}, data_changed=True), False, False, "The headline agrees.*data has changed"),
    ],
)
def test_the_headline_comes_first(again, matched, exact, words):
    assert (again.matched, again.exact) == (matched, exact)
    assert re.match(words, str(again))


def test_a_later_release_may_add_keys_but_not_lose_one():
    assert agree([{"a": 1.0}], [{"a": 1.0, "b": 2}])
    assert not agree([{"a": 1.0, "b": None}], [{"a": 1.0}])
