"""Renamed settings, and the defaults of older sweep files."""

from typing import ClassVar

import pytest

from orchestrator.spec.loader import load_plan
from orchestrator.spec.validation import build_settings
from tests.orchestrator.support import invoke
from workers.errors import UserError
from workers.tasks import load_task
from workers.tasks.anomaly.settings import AnomalySettings, describe_pooler
from workers.tasks.interface import Settings
from workers.tasks.upgrades import upgrade_record, upgrade_settings

TASKS = ["identify", "anomaly", "classify", "locate"]


def list_cells(sweep, **pins):
    plan = load_plan(sweep, pins=pins)
    return [build_settings(load_task(plan.task), plan.defaults | cell) for cell in plan.cells]


@pytest.mark.parametrize(
    ("task", "old", "new"), [("locate", "use_pooler", "pooler"), ("identify", "shuffle_beats", "shuffle")]
)
def test_an_old_name_and_its_new_one_are_one_setting(task, old, new):
    for first, second in ((old, new), (new, old)):
        sweep = {"task": task, "defaults": {first: False}, "grid": {second: [True, False]}}
        assert [(getattr(one, old), getattr(one, new)) for one in list_cells(sweep)] == [
            (True, True),
            (False, False),
        ]
        (pinned,) = list_cells(sweep, **{first: True})
        assert (pinned.to_record()[old], pinned.to_record()[new]) == (True, True)
    with pytest.raises(UserError, match=f"old name of '{new}'"):
        load_plan({"task": task, "defaults": {old: True, new: False}})


def test_max_boost_is_another_way_to_give_boost():
    strength = describe_pooler(AnomalySettings(max_boost=5)).boost_strength
    assert describe_pooler(AnomalySettings(boost=strength)) == describe_pooler(AnomalySettings(max_boost=5))
    with pytest.raises(UserError, match="keep one"):
        load_plan({"task": "anomaly", "defaults": {"boost": 1, "max_boost": 2}})


def test_each_version_keeps_the_defaults_that_it_had():
    class Changing(Settings):
        version_1_defaults: ClassVar = {"size": 1}
        version_2_defaults: ClassVar = {"size": 2, "added": False}
        size: int = 3
        added: bool = True

    upgraded = [Changing(**upgrade_settings(Changing, {}, version)) for version in (1, 2, 3)]
    assert [(one.size, one.added) for one in upgraded] == [(1, False), (2, False), (3, True)]
    assert upgrade_record(Changing, {"size": 7}) == Settings.version_2_defaults | {"size": 7, "added": False}


@pytest.mark.parametrize("task", TASKS)
def test_settings_shows_about_twenty_and_the_rest_on_request(task):
    short, whole = (invoke("settings", task, *more).stdout for more in ([], ["--all"]))
    assert 15 <= short.count(" = ") <= 25 and "--all" in short
    assert all(f"  {name} = " in whole for name in load_task(task).settings.model_fields)
