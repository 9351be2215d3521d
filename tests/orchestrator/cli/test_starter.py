"""`init`, `settings` and `schema`."""

import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from orchestrator.spec.loader import KEYS, load_plan, shipped_sweeps, write_configuration
from orchestrator.spec.yaml_io import parse_yaml, read_yaml
from tests.orchestrator.support import invoke
from workers.errors import UserError
from workers.tasks import load_task, task_names

pytestmark = pytest.mark.usefixtures("scripted")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def validator(scripted):
    schema = json.loads(invoke("schema").stdout)
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


@pytest.mark.parametrize("task", [*task_names(), "scripted"])
def test_the_file_can_be_swept_as_it_is_and_with_its_examples(task):
    invoke("init", "--task", task)
    assert json.loads(invoke("sweep", "sweep.yaml", "--dry-run", "--json").stdout)["plan"]["task"] == task

    text = Path("sweep.yaml").read_text(encoding="utf-8")
    schema = json.loads(Path(re.match(r"# yaml-language-server: \$schema=(.*)", text)[1]).read_text())
    Path("more.yaml").write_text(re.sub(r"# (grid:|  shards:|seeds:|max_minutes:)", r"\1", text))
    plan = load_plan("more.yaml")
    assert (len(plan.cells), len(plan.seeds), plan.search.max_minutes) == (2, 3, 30)
    for name in ("sweep.yaml", "more.yaml"):
        Draft7Validator(schema).validate(read_yaml(Path(name)).content)


def test_no_file_is_replaced():
    Path("ecgswarm.schema.json").write_text("mine")
    assert "To renew it" in invoke("init").stderr
    Path("sweep.yaml").write_text("mine")
    with pytest.raises(UserError, match=r"sweep\.yaml exists"):
        invoke("init")
    assert [path.read_text() for path in Path().iterdir()] == ["mine", "mine"]


@pytest.mark.parametrize("name", ["ecg", "my: #data é", "true", "2024", "{x}"])
def test_the_data_is_found_from_the_files_folder(name):
    Path(name).mkdir()
    for file in ("here.yaml", "sweeps/there.yaml"):
        invoke("init", file, "--data", name)
        assert load_plan(file).data == str(Path(name).resolve())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--task", "identfy"], "Did you mean 'identify'"),
        (["--data", "no/where"], "no such file or folder"),
        (["identify"], "chosen with --task"),
    ],
)
def test_a_mistake_writes_nothing(arguments, message):
    with pytest.raises(UserError, match=message):
        invoke("init", *arguments)
    assert list(Path().iterdir()) == []


def test_the_schema_takes_the_shipped_sweeps_and_exported_configurations(validator):
    assert tuple(validator.schema["properties"]) == KEYS
    for path in shipped_sweeps().values():
        validator.validate(read_yaml(path).content)
    for name in task_names():
        settings = load_task(name).settings().model_dump(mode="json")
        validator.validate(parse_yaml(write_configuration(name, None, settings, ""), name).content)


@pytest.mark.parametrize(
    ("line", "valid"),
    [
        ("grid: [{columns: [512, 1024]}, {readout: bayes}]", True),
        ("space: {boost: {low: 0, high: 2, step: 0.5}, subjects: [10, null]}", True),
        ("defaults:", True),
        ("serch: {}", False),
        ("version: 1", True),
        ("version: 4", False),
        ("defaults: {colums: 512}", False),
        ("defaults: {x: 0.5}", False),  # another task's setting
        ("defaults: {protocol: crossday}", False),
        ("grid: {active_fraction: [0.1, 7]}", False),
        ("grid: [{columns: []}]", False),
        ("space: {boost: {low: 0}}", False),
        ("space: {readout: {low: cosine, high: bayes}}", False),
        ("space: {low_hz: {low: 1, high: 2}}", False),  # the data is prepared for each value
        ("seeds: [-1]", False),
        ("search: {sampler: grid}", False),
    ],
)
def test_the_schema_agrees_with_the_reader(validator, line, valid):
    path = Path("one.yaml")
    path.write_text(f"task: identify\n{line}\n")
    assert validator.is_valid(read_yaml(path).content) == valid
    if valid:
        load_plan(path)
    else:
        with pytest.raises(UserError):
            load_plan(path)


@pytest.mark.parametrize("task", task_names())
def test_every_setting_is_listed_with_its_default_and_a_description(task):
    rows = json.loads(invoke("settings", task, "--json").stdout)["settings"]
    defaults = {row["name"]: row["default"] for row in rows}
    if defaults.get("initial", 0) is None:  # A record holds the value that it follows.
        defaults["initial"] = defaults["connected"]
    assert defaults == load_task(task).settings().to_record()
    assert [row["name"] for row in rows if not row["description"]] == []
    assert re.search(
        r"^  shards = \d+  \(whole number >= 1 ", invoke("settings", task, "--all").stdout, re.MULTILINE
    )
