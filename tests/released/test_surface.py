"""Programs written against the release keep working: things may be added, but none is lost."""

import importlib
import json
from functools import reduce

import pytest

from tests.released import cases, surface
from tests.released.support import SAMPLES, SAMPLES_2, ask, assert_holds, read_sample, released, run_here


@pytest.fixture(scope="module")
def commands():
    return surface.describe_commands()


def list_released(name):
    """Each entry of this sample of either release, with its name."""
    return [
        pytest.param(key, entry, id=f"{key}-{version}")
        for version, samples in enumerate([SAMPLES, SAMPLES_2], 1)
        for key, entry in read_sample(name, samples).items()
    ]


@pytest.mark.parametrize(("name", "then"), list_released("commands"))
def test_a_command_takes_its_released_options_and_arguments(commands, name, then):
    assert_takes_old_calls(commands[name], then)


def assert_takes_old_calls(now, then):
    for spelling, old in then["options"].items():
        new = now["options"][spelling]
        assert new["flag"] == old["flag"], spelling
        assert new["repeatable"] or not old["repeatable"], spelling
        assert set(new["variables"]) >= set(old["variables"]), spelling
    assert len(now["arguments"]) >= len(then["arguments"])
    assert now["arguments"].count("required") <= then["arguments"].count("required")
    required_now, required_then = (
        {spelling for spelling, option in command["options"].items() if option["required"]}
        for command in (now, then)
    )
    assert required_now <= required_then


def test_a_new_required_option_is_noticed_beside_an_old_one():
    then = read_sample("commands")["enrol"]
    required = then["options"]["--subject"]
    assert required["required"]
    with pytest.raises(AssertionError):
        assert_takes_old_calls(then | {"options": then["options"] | {"--new": required}}, then)


@pytest.mark.parametrize("task", cases.TASKS)
def test_a_task_keeps_its_settings(task):
    names = {row["name"] for row in released(f"settings {task}")["settings"]}
    assert names <= {row["name"] for row in ask(f"settings {task}")["settings"]}


def test_schema_prints_the_released_keys_of_a_sweep_file():
    keys = {"version", "task", "description", "data", "defaults", "grid", "space", "seeds", "search"}
    assert keys <= json.loads(run_here("schema"))["properties"].keys()


@pytest.mark.parametrize(("module", "names"), list_released("modules"))
def test_a_module_keeps_its_names_and_their_parameters(module, names):
    imported = importlib.import_module(module)
    for name, then in names.items():
        thing = reduce(getattr, name.split("."), imported)
        if then:
            now = surface.describe_parameters(thing)
            assert accepts_old_calls(now, then), f"{module}.{name} took {then}, and takes {now}"


def accepts_old_calls(now, then):
    positional_now, positional_then = (
        [name.rstrip("=") for name in names if not name.startswith("*")] for names in (now, then)
    )
    required_now, required_then = (
        {name.lstrip("*") for name in names if not name.endswith("=")} for names in (now, then)
    )
    return (
        positional_now[: len(positional_then)] == positional_then
        and {name.strip("*=") for name in now} >= {name.strip("*=") for name in then}
        and required_now <= required_then
    )


def test_a_break_of_parameters_is_noticed():
    then = ["data", "seed=", "*home="]
    assert accepts_old_calls(["data", "seed=", "more=", "*home="], then)
    assert not accepts_old_calls(["seed=", "data", "*home="], then)
    assert not accepts_old_calls(["data", "seed", "*home="], then)
    assert not accepts_old_calls(["data", "seed="], then)


@pytest.mark.parametrize("now", [{"a": {}}, {"a": {"b": [0.9]}}, {"a": {"b": []}}, {"a": None}])
def test_a_changed_answer_is_noticed(now):
    then = {"a": {"b": [0.5]}}
    assert_holds({"a": {"b": [0.5], "new": 1}}, then)
    with pytest.raises(AssertionError):
        assert_holds(now, then)
