"""The tasks. Each is a folder here whose `task.py` defines `TASK`.

A user adds one by `register_task`, or through an entry point in the group `ecgswarm.tasks`.
"""

import copy
import importlib
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workers.errors import UserError
from workers.plugins.exits import forbid_exit
from workers.plugins.parts import TaskPart
from workers.plugins.registry import TASK_ENTRY_POINTS, add_part, find_entry_points, find_part, list_parts

if TYPE_CHECKING:
    from workers.tasks.interface import Task


def register_task(name: str, task: "Task[Any]") -> None:
    """Let a sweep say `task: NAME`. The task may be a subclass of a built-in one."""
    _refuse_built_in(name)
    add_part(_make_part(name, task))


def task_names() -> list[str]:
    return sorted(_built_in_names() | find_entry_points(TASK_ENTRY_POINTS).names | set(list_parts(TaskPart)))


def load_task(name: str) -> "Task[Any]":
    task: Task[Any]
    if name in find_entry_points(TASK_ENTRY_POINTS).names and name not in list_parts(TaskPart):
        _load_entry(find_entry_points(TASK_ENTRY_POINTS)[name])
    if name in _built_in_names():
        task = importlib.import_module(f"{__name__}.{name}.task").TASK
    else:
        task = find_part(TaskPart, name, task_names()).task
    return task


def _make_part(name: str, task: Any, package: str = "") -> TaskPart:
    from workers.tasks.interface import Task

    if isinstance(task, type) and issubclass(task, Task):
        raise UserError(f"The task '{name}' is a class. Give an instance: {task.__name__}().")
    if not all(hasattr(task, member) for member in ("settings", "prepare", "check", "evaluate")):
        raise UserError(f"The task '{name}' should be derived from ecgswarm.tasks.Task, but is {task!r:.60}.")
    if getattr(task, "name", None) != name:
        # A subclass inherits the built-in task's name, by which the built-in one would be run in its place.
        task = copy.copy(task)
        object.__setattr__(task, "name", name)
    return TaskPart(name, task, package=package)


def _refuse_built_in(name: str, origin: str = "") -> None:
    if name in _built_in_names():
        raise UserError(f"The plug-in task '{name}'{origin} has the name of a built-in one. Give it another.")


def _load_entry(entry: EntryPoint) -> None:
    _refuse_built_in(entry.name, f", which the package {entry.module} offers,")
    try:
        with forbid_exit(f"The task '{entry.name}' ({entry.value})"):
            task = entry.load()
    except (ImportError, AttributeError) as error:
        raise UserError(
            f"The task '{entry.name}' ({entry.value}) cannot be loaded: {error}. "
            "Repair or reinstall the package that offers it."
        ) from error
    add_part(_make_part(entry.name, task, entry.module.partition(".")[0]))


def _built_in_names() -> set[str]:
    return {file.parent.name for file in Path(__file__).parent.glob("*/task.py")}
