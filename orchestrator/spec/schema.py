"""What a sweep file may hold, read off the models: as a JSON Schema for editors, and as a list for people."""

import json
from typing import Any

from pydantic import BaseModel

from orchestrator.spec.loader import FORMAT_VERSION
from orchestrator.spec.plan import MAX_FOLDS, Range, Search
from orchestrator.spec.validation import add_part_settings, value_types
from workers.plugins.parts import Baseline
from workers.plugins.registry import list_parts
from workers.tasks import load_task, task_names
from workers.tasks.interface import SHARED_HEADINGS, Settings, Task

Schema = dict[str, Any]

_BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
_TYPES = {"integer": "whole number", "boolean": "true, false", "string": "text"}


def write_schema() -> str:
    """The schema of every installed task. Rules that span several settings are left to `sweep --dry-run`."""
    tasks = [load_task(name) for name in task_names()]
    properties = {
        "version": {
            "enum": list(range(1, FORMAT_VERSION + 1)),
            "description": "The format's version. Settings keep the defaults of that version.",
        },
        "name": _text("The name of the results. Default: the file's."),
        "task": {"enum": [task.name for task in tasks], "description": "What is learned and scored."},
        "description": _text("Shown in MLflow and in the report."),
        "data": _text(
            "A folder, a manifest or a recording, relative to this file; an ingested name; or 'synthetic'."
        ),
        "test_data": _text("A second data set, on which only the winner is scored."),
        "ablations": {"type": "boolean", "description": "Also score the winner without each of its parts."},
        "cross_validate": {
            "type": ["integer", "null"],
            "minimum": 2,
            "maximum": MAX_FOLDS,
            "description": "Hold each subject out once, in so many folds, each with a search of its own.",
        },
        "defaults": {"description": "Settings for every trial. They are also a search's first trial."},
        "grid": {
            "description": "Every combination is a cell, and runs once. A list of grids is their union."
        },
        "space": {"description": "What is searched in each cell: a list of choices, or a range."},
        "seeds": {
            "description": "Each configuration runs once for each seed, and is judged by the mean.",
            "type": ["array", "null"],
            "items": _list_fields(Settings)["seed"],
        },
        "search": _mapping(_list_fields(Search)) | {"description": Search.__doc__},
    }
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "ecgswarm sweep file",
        "type": "object",
        "properties": properties,
        "required": ["task"],
        "additionalProperties": False,
        "allOf": [
            {
                "if": {"properties": {"task": {"const": task.name}}, "required": ["task"]},
                "then": {"properties": _describe_sections(task)},
            }
            for task in tasks
        ],
        "definitions": {
            f"{task.name}.{name}": field
            for task in tasks
            for name, field in _list_fields(task.settings).items()
        },
    }
    return json.dumps(schema, indent=1) + "\n"


def list_settings(task: Task[Any]) -> list[dict[str, Any]]:
    """Each setting's `name`, `default`, `allowed` values, `description` and `heading`, by heading.

    `main` marks those that matter most. An old name has a row too, whose `alias_of` is today's name.
    """
    fields, old_names = _list_fields(task.settings), task.settings.old_names
    # A user's subclass adds settings because they matter to that user.
    known = {
        name for names in [*task.settings.headings.values(), *SHARED_HEADINGS.values()] for name in names
    }
    main = {*task.settings.main_settings, *(fields.keys() - known - old_names.keys())}
    main -= {f"{name}.{key}" for name, part in list_parts(Baseline).items() for key in part.list_defaults()}
    headings: dict[str, str] = {}
    for heading, names in [*task.settings.headings.items(), *SHARED_HEADINGS.items(), ("Other", fields)]:
        for name in names:
            headings.setdefault(name, heading)
    order = list(dict.fromkeys(headings.values()))
    return [
        {
            "name": name,
            "default": fields[name].get("default"),
            "allowed": _describe_allowed(fields[name]),
            "description": fields[name].get("description", ""),
            "heading": headings[name],
            "main": name in main or not task.settings.main_settings,
            "alias_of": old_names.get(name),
        }
        for name in sorted(headings, key=lambda name: order.index(headings[name]))
        if name in fields
    ]


def _describe_sections(task: Task[Any]) -> Schema:
    values, choices, dimensions = {}, {}, {}
    for name, field in _list_fields(task.settings).items():
        value = values[name] = {"$ref": f"#/definitions/{task.name}.{name}"}
        about = {"description": field.get("description", "")}
        forms = [value, {"type": "array", "items": value, "minItems": 1}]
        choices[name] = about | {"anyOf": forms}
        if value_types(task.settings, name) <= {int, float} and name not in task.preparation:
            parts = _list_fields(Range) | {"low": value, "high": value}
            forms = [*forms, _mapping(parts) | {"type": "object", "required": ["low", "high"]}]
        dimensions[name] = about | {"anyOf": forms}
    grid = _mapping(choices)
    return {
        "defaults": _mapping(values),
        "grid": grid | {"type": ["object", "array", "null"], "items": grid},
        "space": _mapping(dimensions),
    }


def _list_fields(model: type[BaseModel]) -> dict[str, Schema]:
    whole = add_part_settings(model).model_json_schema()

    def inline(part: Any) -> Any:
        if isinstance(part, list):
            return [inline(inner) for inner in part]
        if not isinstance(part, dict):
            return part
        named = whole["$defs"][part["$ref"].rpartition("/")[2]] if "$ref" in part else {}
        return {key: inline(inner) for key, inner in (named | part).items() if key not in ("$ref", "title")}

    fields = {name: inline(field) for name, field in whole["properties"].items()}
    old_names = model.old_names if issubclass(model, Settings) else {}
    return fields | {
        old: fields[new] | {"description": f"This is the old name of `{new}`."}
        for old, new in old_names.items()
    }


def _text(description: str) -> Schema:
    return {"type": ["string", "number", "null"], "description": description}


def _mapping(properties: Schema) -> Schema:
    """A key with nothing under it is null in YAML."""
    return {"type": ["object", "null"], "properties": properties, "additionalProperties": False}


def _describe_allowed(field: Schema) -> str:
    if "anyOf" in field:
        return ", or ".join(map(_describe_allowed, field["anyOf"]))
    if "enum" in field or "const" in field:
        return ", ".join(map(str, field.get("enum") or [field["const"]]))
    bounds = " and ".join(f"{sign} {field[key]:.12g}" for key, sign in _BOUNDS.items() if key in field)
    kind = field.get("type", "anything")
    return f"{_TYPES.get(kind, kind)} {bounds}".strip()
