"""A commented sweep file to start from, and beside it the schema that editors check it with."""

import json
import os
import re
from pathlib import Path
from typing import Any

from orchestrator.common.console import note
from orchestrator.spec.data_names import resolve_data
from orchestrator.spec.loader import FORMAT_VERSION, load_plan, shipped_sweeps
from orchestrator.spec.plan import Plan, Range
from orchestrator.spec.schema import write_schema
from workers.ecg.sources.open import is_synthetic
from workers.errors import UserError, describe_os_error
from workers.tasks import load_task

SCHEMA_FILE = "ecgswarm.schema.json"

_SYNTHETIC = "synthetic:subjects=12,recordings=2,seconds=120,ectopic=0.05"  # serves most tasks
_SYNTHETIC_BY_TASK = {"rhythm": "synthetic:subjects=9,recordings=1,seconds=400,ectopic=0.05,af=0.4"}
_COMMENT_COLUMN = 54
_YAML_WORDS = ("true", "false", "null", "yes", "no", "on", "off")

_TEMPLATE = """\
# yaml-language-server: $schema={schema}
#
# Check this file:  ecgswarm sweep FILE --dry-run
# Run it:           ecgswarm sweep FILE
# All settings:     ecgswarm settings {task}
version: {version}
task: {task}
description: ""  # shown in MLflow and in the report

# A folder of recordings, a manifest or one recording, relative to this file. --data overrides it.
# "synthetic" is a made-up cohort, good only for trying things out.
data: {data}

# Settings for every trial. With the task's own defaults, they are the first trial.
defaults:
{defaults}

# Every combination of these values is a cell, and the space is searched in each.
# grid:
#   shards: [1, 2]

# What is searched: a list of choices, or a range with low, high and perhaps log or step.
# The objective is {objective}.
space:
{space}

# Each configuration runs once for each seed, and is judged by the mean.
# seeds: [0, 1, 2]

search:
  sampler: tpe  # or random, or cmaes
  trials: {trials}  # in each cell; --trials overrides it
  seed: 0
  # max_minutes: 30  # start no trial after this long
"""


def write_starter(path: Path, task: str, data: str | None) -> None:
    """Write the sweep file and the schema. Neither replaces a file."""
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise UserError(f"{path}: give a file name that ends in .yaml. The task is chosen with --task.")
    text, schema = _compose(task, data and _locate(data, path.parent)), write_schema().encode()
    if not _create(path, text.encode()):
        raise UserError(f"{path} exists, and is left as it is. Give another name: ecgswarm init NAME.yaml")
    beside = path.with_name(SCHEMA_FILE)
    if not _create(beside, schema) and not (beside.is_file() and beside.read_bytes() == schema):
        note(f"{beside} differs from today's schema. To renew it: ecgswarm schema > {beside}")


def _compose(name: str, data: str | None) -> str:
    """The defaults and the space are those of the shipped sweep of the task's name, if there is one."""
    task = load_task(name)
    model = load_plan(name) if name in shipped_sweeps() else Plan(name=name, task=name)

    def explain(values: dict[str, Any]) -> str:
        lines = [
            f"  {key}: {_spell(value)}".ljust(_COMMENT_COLUMN - 2)
            + f"  # {' '.join((task.settings.model_fields[key].description or '').split())}".rstrip("# ")
            for key, value in values.items()
        ]
        return "\n".join(line.rstrip() for line in lines) or "  # setting: [value, value]"

    return _TEMPLATE.format(
        schema=SCHEMA_FILE,
        version=FORMAT_VERSION,
        task=name,
        data=_spell(data or _SYNTHETIC_BY_TASK.get(name, _SYNTHETIC)),
        defaults=explain(model.defaults or {"seed": task.settings.model_fields["seed"].default}),
        objective=task.objective,
        space=explain(model.space),
        trials=8 if model.space else 1,
    )


def _spell(value: Any) -> str:
    """As one line of YAML."""
    if isinstance(value, Range):
        parts = value.model_dump(exclude_defaults=True)
        return "{" + ", ".join(f"{key}: {_spell(part)}" for key, part in parts.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_spell, value))}]"
    plain = isinstance(value, str) and re.fullmatch(r"[a-z][\w./-]*", value) and value not in _YAML_WORDS
    return value if plain else json.dumps(value, ensure_ascii=False)


def _locate(data: str, folder: Path) -> str:
    """Spell a path that was typed in the working directory so that it holds from the sweep file's folder."""
    if not Path(resolve_data(data, Path())).is_absolute():  # synthetic, or the name of ingested data
        return data
    path = Path(data).expanduser()
    if not os.path.exists(path):  # noqa: PTH110  Path.exists raises on a name that is too long
        raise UserError(f"--data {data}: there is no such file or folder.")
    if path.is_absolute():
        return str(path)
    relative = os.path.relpath(path.resolve(), folder.resolve())
    return f"./{relative}" if is_synthetic(relative) else relative


def _create(path: Path, content: bytes) -> bool:
    """Write a new file. False if the name is taken."""
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        return False
    except OSError as error:
        raise UserError(describe_os_error(f"write {path}", error)) from error
    return True
