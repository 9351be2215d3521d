import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.spec.loader import KEYS, load_plan, parse_pins, shipped_sweeps
from orchestrator.spec.plan import Plan, Range
from tests.orchestrator.support import DATA, invoke
from workers.errors import UserError

pytestmark = pytest.mark.usefixtures("scripted")


@pytest.fixture
def write(tmp_path):
    def write(text, name="s.yaml"):
        (tmp_path / name).write_text(f"task: scripted\n{text}")
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", shipped_sweeps())
def test_a_shipped_sweep_loads_under_its_own_name(name):
    plan = load_plan(name)
    assert plan.name == name
    assert Plan.model_validate_json(plan.model_dump_json()) == plan


def test_a_list_of_grids_is_their_union(write):
    plan = load_plan(write("grid:\n- {n: [1, 2, 2], passes: [1, 2]}\n- {n: 2}\n- {n: 3, x: 1}"))
    crossed = [{"n": n, "passes": passes} for n in (1, 2) for passes in (1, 2)]
    assert plan.cells == [*crossed, {"n": 3, "x": 1.0}]


def test_ranges_take_the_type_of_their_setting(write):
    space = load_plan(write("space: {x: {low: 0, high: 1}, n: {low: 2.0, high: 8, step: 2}}")).space
    assert space == {"x": Range(low=0.0, high=1.0), "n": Range(low=2, high=8, step=2)}
    assert (type(space["x"].low), type(space["n"].low)) == (float, int)


def test_a_pinned_setting_leaves_the_grid_the_space_and_the_seeds(write):
    file = write("grid: {n: [1, 2], passes: [1, 2]}\nspace: {x: [0.1, 0.2], y: [1]}\nseeds: [1, 2]")
    plan = load_plan(file, pins=parse_pins(["n=5", " x = 1e-1", "seed=7", "act=off"], "1", 250, True))
    assert (plan.cells, list(plan.space), plan.seeds) == ([{"passes": 1}, {"passes": 2}], ["y"], [])
    assert plan.defaults == {
        "n": 5,
        "x": 0.1,
        "seed": 7,
        "act": "off",
        "lead": "1",
        "fs": 250,
        "strict": True,
    }


def test_data_is_relative_to_the_file_but_the_option_to_the_user(write, tmp_path, monkeypatch):
    (tmp_path / "ecg").mkdir()
    (tmp_path / "elsewhere" / "ecg").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "elsewhere")
    file = write("data: ecg", "My sweep (2).yaml")
    assert (load_plan(file).data, load_plan(file).name) == (str(tmp_path / "ecg"), "My-sweep-2")
    assert load_plan(file, "ecg").data == str(tmp_path / "elsewhere" / "ecg")
    assert load_plan(file, "synthetic").data == "synthetic"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("serch: {}", r"line 2, serch: .*Did you mean 'search'\?"),
        ("defaults:\n  x: 1\n  pases: 2", r"line 4, defaults.pases: .*Did you mean 'passes'\?"),
        ("search: {trails: 2}", r"search.trails: .*Did you mean 'trials'\?"),
        ("search: {sampler: tpee}", r"search.sampler: .*Did you mean 'tpe'\?"),
        ("search: {trials: 0}", "greater than or equal to 1, but is 0"),
        (
            "grid:\n  x:\n  - 0.5\n  - 1.5",
            r"line 5, grid.x\[1\]: It should be less than or equal to 1, but is 1.5",
        ),
        ("grid: {n: []}", "empty"),
        ("grid: {n: [true]}", "cannot be true"),
        ("grid: {n: {low: 1, high: 3}}", "valid integer"),
        ("grid: {n: [12, 13], passes: 2}", "With n=13 passes=2: n cannot be 13"),
        (
            f"grid: {{n: {list(range(1, 200))}, passes: {list(range(1, 200))}}}",
            "39,601 cells; the limit is 10,000",
        ),
        ("grid: {x: [1]}\nspace: {x: [0]}", "line 3, space.x: It is in the grid too"),
        ("grid: {seed: [1]}\nseeds: [1, 2]", "'seed' is in the grid"),
        ("seeds: 3", r"a list, such as"),
        ("defaults: {x: 1e999}", "but is inf"),
        ("defaults: [x]", "'key: value' pairs"),
        ("space: {x: {low: 0.9, high: 0.1}}", r"'low' \(0.9\) should be below"),
        ("space: {x: {low: 0, high: 2}}", "space.x.high: It should be less than"),
        ("space: {x: {low: 0, hihg: 1}}", r"Did you mean 'high'\?"),
        ("space: {x: {low: 0}}", "needs 'low' and 'high'"),
        ("space: {x: {low: 0, high: 1, log: true}}", "above 0"),
        ("space: {x: {low: 0, high: 1, step: 0.3}}", "do not arrive"),
        ("space: {n: {low: 1, high: 2, step: 0.5}}", "whole number"),
        ("space: {act: {low: 0, high: 1}}", "not a number"),
        ("space: {gain: {low: 1, high: 2}}", "prepared again"),
        ("space: {x: [0, 1]}\nsearch: {trials: 2000000}", "the limit is 1,000,000"),
        ("name: ../up", "letters, digits"),
        ("version: 4", "Upgrade"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_refused_with_its_place(write, text, message):
    with pytest.raises(UserError, match=f"s.yaml.*{message}"):
        load_plan(write(text))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "shard=2"], r"--set shard=2: .*Did you mean 'shards'\?"),
        (["--set", "n"], "key=value"),
        (["--set", "n=many"], "valid integer"),
        (["--trials", 0], "at least 1"),
        (["--name", "a/b"], "--name"),
        ([], "names no data"),
        (["--data", DATA, "--set", "subjects=9"], "needs 9 subjects; there are 4"),
        (["--data", DATA, "--set", "act=off"], "switched off"),
    ],
)
def test_a_mistake_on_the_command_line_is_refused_before_anything_starts(write, tmp_path, arguments, message):
    with pytest.raises(UserError, match=message):
        invoke("sweep", write(""), "--home", tmp_path / "home", *arguments)
    assert {path.name for path in tmp_path.glob("home/*")} <= {"store"}


def test_an_unknown_sweep_gets_the_nearest_name():
    with pytest.raises(UserError, match="Did you mean 'identify'"):
        load_plan("identfy")


def test_a_dry_run_prints_the_plan_and_prepares_each_choice_once(write, tmp_path):
    file = write(f"data: {DATA}\ngrid: {{subjects: [2, 9]}}\nspace: {{gain: [2, 3]}}\nseeds: [0, 1]")
    command = ["sweep", file, "--dry-run", "--trials", 5, "--home", tmp_path / "home"]
    printed = invoke(*command).stdout
    assert "Trials: 10 = 1 cell(s) x 5 configuration(s) x 2 seed(s)" in printed
    assert "subjects=9  skipped: It needs 9 subjects" in printed
    assert json.loads(invoke(*command, "--json").stdout)["trials"] == 10
    assert [path.name for path in (tmp_path / "home").iterdir()] == ["store"]
    assert len(list(tmp_path.glob("home/store/*/index.json"))) == 3  # the default and two choices


WORDS = st.sampled_from(
    ["x", "n", "act", "gain", "seed", "low", "high", "log", "step", "trials", "well", "\0"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 3) | st.floats() | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS | st.integers(0, 1), inner, max_size=3),
)


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_any_content_gives_a_plan_or_a_clear_error(tmp_path_factory, content):
    file = tmp_path_factory.getbasetemp() / "fuzzed.yaml"
    file.write_text(yaml.safe_dump({"task": "scripted"} | content, sort_keys=False))
    try:
        assert load_plan(file).cells
    except UserError as error:
        assert "fuzzed.yaml" in str(error)


def test_a_search_may_not_choose_who_is_held_out():
    assert len(load_plan({"task": "identify", "grid": {"split_seed": [0, 1]}}).cells) == 2
    with pytest.raises(UserError, match="would learn from held-out subjects"):
        load_plan({"task": "identify", "space": {"split_seed": [0, 1]}})
