"""From a sweep file and the command line's changes to a plan. Every mistake is refused with its place."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

import yaml

from orchestrator.spec.data_names import resolve_data
from orchestrator.spec.plan import (
    MAX_CELLS,
    MAX_FOLDS,
    MAX_TRIALS,
    NAME_PATTERN,
    Plan,
    Range,
    Search,
    ShippedChanges,
    Values,
    describe_values,
)
from orchestrator.spec.plugins import fill_part_defaults
from orchestrator.spec.validation import build_settings, check_name, check_value, value_types
from orchestrator.spec.yaml_io import Document, Place, parse_yaml, read_yaml
from workers.errors import UserError, check_format_version, explain_os_errors, suggest
from workers.tasks import load_task, task_names
from workers.tasks.evaluation import find_objective
from workers.tasks.upgrades import VERSION, rename_settings, upgrade_settings

FORMAT_VERSION = VERSION
KEYS = (
    *("version", "name", "task", "description", "data", "test_data", "ablations", "cross_validate"),
    *("defaults", "grid", "space", "seeds", "search"),
)


def shipped_sweeps() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    in_wheel, in_checkout = package / "shipped", package.parent / "sweeps"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find_sweep(sweep: str | Path) -> Path:
    """A shipped sweep of this name, or else a file."""
    shipped = shipped_sweeps()
    if isinstance(sweep, str) and sweep in shipped:
        return shipped[sweep]
    path = Path(sweep).expanduser()
    with explain_os_errors(f"read {path}"):
        if path.exists():
            return path
        nearby = [str(file) for file in path.parent.glob("*.y*ml")]
    raise UserError(
        f"'{sweep}' is neither a file nor a shipped sweep. {suggest(str(sweep), [*shipped, *nearby])}"
    )


def parse_pins(
    assignments: Sequence[str] | None,
    lead: str | None = None,
    fs: float | None = None,
    strict: bool = False,
    manifest_columns: str | None = None,
) -> Values:
    """Read `--set key=value` and its shorthands."""
    pins: Values = {}
    for assignment in assignments or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise UserError(f"--set {assignment}: write it as key=value, such as --set seed=1.")
        try:
            value = parse_yaml(text, "--set").content
        except UserError:
            value = text
        is_block = text[0] in ">|"  # YAML would read ">5" as the head of an empty block of text.
        pins[key] = text if is_block or isinstance(value, list | dict) else value
    shorthands = {"lead": lead, "fs": fs, "strict": strict or None, "manifest_columns": manifest_columns}
    return pins | {key: value for key, value in shorthands.items() if value is not None}


def load_plan(
    sweep: str | Path | Mapping[str, Any],
    data: str | Path | None = None,
    pins: Mapping[str, Any] | None = None,
    trials: int | None = None,
    name: str | None = None,
    test_data: str | Path | None = None,
    ablations: bool = False,
    cross_validate: int | None = None,
) -> Plan:
    """Read a sweep. A pinned setting takes one value, and leaves the grid, the space and the seeds."""
    if isinstance(sweep, Mapping):
        path = Path(str(sweep.get("task")))
        text = json.dumps(dict(sweep), default=_spell_for_yaml, indent=1, ensure_ascii=False)
        document = Document("The sweep", parse_yaml(text, "The sweep").content, lines={})
    elif isinstance(sweep, str | Path):
        path = find_sweep(sweep)
        document = read_yaml(path)
    else:
        raise UserError(f"A sweep is a shipped name, a file or a dictionary; not {sweep!r:.60}.")
    reader = _Reader(document, pins or {})

    def locate(key: str, given: str | Path | None) -> str | None:
        """An option's path counts from the working directory, and the file's own from the file."""
        if given:
            return resolve_data(str(given), Path())
        return resolve_data(reader.text(key), path.parent) if reader.text(key) else None

    plan = Plan(
        name=reader.name(name, path.stem),
        task=reader.task.name,
        description=reader.text("description").strip(),
        data=locate("data", data),
        defaults=reader.defaults,
        cells=reader.cells(),
        space=reader.space(),
        seeds=reader.seeds(),
        search=reader.search(trials),
        test_data=locate("test_data", test_data),
        ablations=reader.flag("ablations") or ablations,
        cross_validate=reader.folds(cross_validate),
    )
    reader.check_whole(plan)
    if isinstance(sweep, str) and sweep in shipped_sweeps():
        changes = ShippedChanges(pins=reader.pins, trials=trials, data=plan.data if data else None)
        plan = plan.model_copy(update={"shipped": changes})
    return fill_part_defaults(plan, reader.task.settings)


def _spell_for_yaml(value: Any) -> Any:
    """Let a sweep that is given as a dictionary hold paths, ranges and NumPy's numbers."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, range) else str(value)


def write_configuration(task: str, data: str | None, settings: Values, description: str) -> str:
    """The text of a sweep file that holds one configuration, for `run`."""
    if task in task_names():  # Results can be sent to MLflow where their task is not installed.
        settings = rename_settings(load_task(task).settings, settings)
    content = {"version": FORMAT_VERSION, "task": task, "description": description, "data": data}
    return yaml.safe_dump(content | {"defaults": settings}, sort_keys=False, allow_unicode=True, width=1000)


class _Reader:
    def __init__(self, document: Document, pins: Mapping[str, Any]) -> None:
        self._document = document
        self._top = self._mapping(document.content, ())
        version = self._top.get("version", FORMAT_VERSION)
        with self._at("version"):
            if not re.fullmatch(r"[1-9][0-9]{0,8}", str(version)):
                raise UserError(f"It should be a whole number from 1, but is {version!r:.60}.")
            check_format_version("This file", int(version), FORMAT_VERSION)
        self._version = int(version)
        for key in self._top:
            if key not in KEYS:
                raise document.error((str(key),), f"There is no such key. {suggest(str(key), KEYS)}")
        if not self.text("task"):
            raise document.error((), f"It names no task. Add 'task: ' and one of {', '.join(task_names())}.")
        with self._at("task"):
            self.task = load_task(self.text("task"))
        self._model = self.task.settings
        self.pins = rename_settings(self._model, {key: self._pin(key, value) for key, value in pins.items()})
        given = self._mapping(self._top.get("defaults"), ("defaults",))
        stated = {key: self._value(key, given[key], "defaults", key) for key in given}
        for old, new in self._model.old_names.items():
            if stated.get(old, stated.get(new)) != stated.get(new, stated.get(old)):
                raise document.error(
                    ("defaults", old), f"It is the old name of '{new}'. Keep one of the two."
                )
        self.defaults = upgrade_settings(self._model, stated, self._version) | self.pins

    def flag(self, key: str) -> bool:
        with self._at(key):
            return bool(check_value(Plan, key, self._top.get(key) or False))

    def folds(self, given: int | None) -> int | None:
        """The option counts before the file, and 0 turns the file's cross-validation off."""
        count = self._top.get("cross_validate") if given is None else given
        if count is None or count is False or count == 0:
            return None
        if isinstance(count, Integral) and 2 <= int(count) <= MAX_FOLDS:
            return int(count)
        rule = f"Give the number of folds, from 2 to {MAX_FOLDS}, such as 5; not {count!r:.60}."
        raise (
            self._document.error(("cross_validate",), rule)
            if given is None
            else UserError(f"--cross-validate: {rule}")
        )

    def text(self, key: str) -> str:
        value = self._top.get(key)
        if isinstance(value, list | dict):
            raise self._document.error((key,), "It should be text.")
        return "" if value is None else str(value)

    def name(self, given: str | None, stem: str) -> str:
        name = self.text("name") if given is None else given
        if given is None and not name:
            return re.sub(r"[^\w.-]+", "-", stem).strip(".-")[:80] or "sweep"
        if not re.fullmatch(NAME_PATTERN, name):
            rule = f"Use up to 80 letters, digits, '_', '-' and '.', a letter or digit first; not '{name}'."
            raise self._document.error(("name",), rule) if given is None else UserError(f"--name: {rule}")
        return name

    def cells(self) -> list[Values]:
        grid = self._top.get("grid") or {}
        parts = (
            [(("grid", n), part) for n, part in enumerate(grid)]
            if isinstance(grid, list)
            else [(("grid",), grid)]
        )
        cells: dict[str, Values] = {}
        count = 0
        for place, part in parts:
            axes = {
                key: self._choices(key, given, *place, key)
                for key, given in self._mapping(part, place).items()
            }
            axes = {key: values for key, values in axes.items() if not self._is_pinned(key)}
            count += math.prod(map(len, axes.values()))
            if count > MAX_CELLS:
                problem = f"The grid has at least {count:,} cells; the limit is {MAX_CELLS:,}."
                raise self._document.error(place, problem)
            for values in itertools.product(*axes.values()):
                cell = dict(zip(axes, values, strict=True))
                with self._at(*(place if cell else ("defaults",)), about=describe_values(cell | self.pins)):
                    whole = build_settings(self.task, self.defaults | cell).model_dump(mode="json")
                cells.setdefault(json.dumps(whole), cell)
        return list(cells.values())

    def space(self) -> dict[str, Range | list[Any]]:
        space = {
            key: self._range(key, given)
            if isinstance(given, dict)
            else self._choices(key, given, "space", key)
            for key, given in self._mapping(self._top.get("space"), ("space",)).items()
        }
        return {key: dimension for key, dimension in space.items() if not self._is_pinned(key)}

    def seeds(self) -> list[int]:
        given = self._top.get("seeds")
        if given is not None and not isinstance(given, list):
            raise self._document.error(("seeds",), "It should be a list, such as [0, 1, 2].")
        seeds = self._choices("seed", given, "seeds") if given else []
        return [] if "seed" in self.pins else seeds

    def search(self, trials: int | None) -> Search:
        values: Values = {"concurrency": None} if self._version == 1 else {}
        for key, value in self._mapping(self._top.get("search"), ("search",)).items():
            with self._at("search", key):
                check_name(Search, key, "key")
                values[key] = check_value(Search, key, value)
        with self._at("search", "objective"):
            find_objective(self.task, values.get("objective"))
        if trials is not None and trials < 1:
            raise UserError(f"--trials should be at least 1, but is {trials}.")
        return Search.model_validate(values | ({} if trials is None else {"trials": trials}))

    def check_whole(self, plan: Plan) -> None:
        for old, new in self._model.old_names.items():
            if old in plan.varied_names and new in plan.varied_names:
                raise self._document.error((), f"'{old}' is the old name of '{new}'. Vary one of the two.")
        for key in plan.grid_names:
            if key in plan.space:
                raise self._document.error(("space", key), "It is in the grid too. Keep one of the two.")
        for key in plan.space:
            if key in ("split_seed", "leave_out", "fixed_halves"):
                problem = (
                    "A search over who is held out would learn from held-out subjects. Put it in the grid."
                )
                raise self._document.error(("space", key), problem)
        if "fold_column" in plan.varied_names:
            raise self._document.error((), "fold_column cannot vary within a sweep. Put it under 'defaults'.")
        if plan.seeds and "seed" in [*plan.grid_names, *plan.space]:
            raise self._document.error(
                ("seeds",), "'seed' is in the grid or the space too. Keep one of the two."
            )
        total = len(plan.cells) * len(plan.folds) * plan.configurations * len(plan.repeats)
        if total > MAX_TRIALS:
            raise self._document.error((), f"That makes {total:,} trials; the limit is {MAX_TRIALS:,}.")

    @contextmanager
    def _at(self, *place: str | int, about: str = "") -> Iterator[None]:
        try:
            yield
        except UserError as error:
            raise self._document.error(place, f"With {about}: {error}" if about else str(error)) from error

    def _mapping(self, value: Any, place: Place) -> dict[Any, Any]:
        if value is not None and not isinstance(value, dict):
            raise self._document.error(place, f"It should hold 'key: value' pairs, but is {value!r:.60}.")
        return value or {}

    def _is_pinned(self, key: str) -> bool:
        return self._model.old_names.get(key, key) in self.pins

    def _pin(self, key: str, value: Any) -> Any:
        try:
            check_name(self._model, key)
            return check_value(self._model, key, value)
        except UserError as error:
            raise UserError(f"--set {key}={value}: {error}") from error

    def _value(self, key: str, value: Any, *place: str | int) -> Any:
        with self._at(*place):
            check_name(self._model, key)
            return check_value(self._model, key, value)

    def _choices(self, key: str, given: Any, *place: str | int) -> list[Any]:
        if not isinstance(given, list):
            return [self._value(key, given, *place)]
        if not given:
            raise self._document.error(place, "The list is empty. Give at least one value.")
        return list(dict.fromkeys(self._value(key, value, *place, n) for n, value in enumerate(given)))

    def _range(self, key: str, given: dict[Any, Any]) -> Range:
        with self._at("space", key):
            check_name(self._model, key)
            kinds = value_types(self._model, key)
            if not kinds <= {int, float}:
                raise UserError("This setting is not a number, so give it a list of choices.")
            if key in self.task.preparation:
                raise UserError(
                    "The data is prepared again for each of its values, so give it a list of choices."
                )
        values = {}
        for part, value in given.items():
            with self._at("space", key, part):
                check_name(Range, part, "key")
                model, field = (self._model, key) if part in ("low", "high") else (Range, part)
                values[part] = check_value(model, field, value)
        with self._at("space", key):
            return _check_range(values, whole=kinds == {int})


def _check_range(values: Values, whole: bool) -> Range:
    if values.get("low") is None or values.get("high") is None:
        raise UserError("A range needs 'low' and 'high'.")
    found = Range(**values)
    if found.low >= found.high:
        raise UserError(f"'low' ({found.low}) should be below 'high' ({found.high}).")
    if found.log and (found.low <= 0 or found.step is not None):
        raise UserError("With 'log', 'low' should be above 0 and there can be no 'step'.")
    if found.step is not None:
        if found.step <= 0 or (whole and found.step != int(found.step)):
            raise UserError(f"'step' should be a {'whole ' * whole}number above 0, but is {found.step}.")
        steps = (found.high - found.low) / found.step
        if not math.isfinite(steps) or not math.isclose(steps, round(steps)):
            raise UserError(f"Steps of {found.step} from {found.low} do not arrive at {found.high}.")
    return found
