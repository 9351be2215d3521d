"""Users' parts in a sweep file: their settings, and which of them a plan records."""

import json

import pytest
from sklearn.dummy import DummyClassifier

import ecgswarm
from orchestrator.spec.loader import load_plan
from orchestrator.spec.plugins import record_parts
from tests.orchestrator.support import invoke
from workers.errors import UserError


@pytest.fixture(autouse=True)
def parts():
    ecgswarm.register_encoder("mine", lambda beats, step=4, gain=1.0: beats[:, 0, ::step] * gain)
    ecgswarm.register_encoder("spare", lambda beats, lag=1: beats[:, 0])
    ecgswarm.register_baseline("guess", DummyClassifier())
    yield
    ecgswarm.unregister()


def test_a_plan_spells_out_the_parts_that_it_uses():
    space = {"views": ["waveform", "waveform,mine"], "mine.gain": {"low": 1, "high": 2}}
    plan = load_plan({"task": "identify", "space": space}, pins={"mine.step": "8"})
    assert plan.defaults == {"own_baselines": "guess", "mine.step": 8, "mine.gain": 1.0}
    assert isinstance(plan.space["mine.gain"].low, float)
    assert set(record_parts(plan)) == {"baseline:guess", "encoder:mine"}


def test_a_plan_records_no_part_that_it_does_not_use():
    assert record_parts(load_plan("identify", pins={"own_baselines": "none"})) == {}
    assert record_parts(load_plan({"version": 2, "task": "anomaly"})) == {}


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"defaults": {"step": 2}}, "Did you mean 'mine.step'"),
        ({"defaults": {"mine.stp": 2}}, "Did you mean 'mine.step'"),
        ({"defaults": {"mine.step": 2.5}}, "valid integer"),
        ({"defaults": {"os.system": "x"}}, "There is no encoder 'os'.*--plugin"),
        ({"grid": {"spare.lag": [1, 2]}}, "no trial uses that encoder"),
        ({"task": "os:system"}, "There is no task"),
    ],
)
def test_a_mistake_is_named(section, words):
    with pytest.raises(UserError, match=words):
        load_plan({"task": "identify"} | section)


def test_the_commands_list_the_settings_of_a_plugin_file(tmp_path):
    file = tmp_path / "more.py"
    file.write_text("import ecgswarm\necgswarm.register_encoder('more', lambda beats, width=3: beats)")
    rows = json.loads(invoke("settings", "identify", "--plugin", file, "--json").stdout)["settings"]
    assert {row["name"]: row["default"] for row in rows}["more.width"] == 3
    assert json.loads(invoke("schema").stdout)["definitions"]["identify.more.width"]["type"] == "integer"
