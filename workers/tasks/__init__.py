"""The tasks. Each is a folder here whose `task.py` defines `TASK`.

Another installed package adds one through an entry point in the group `ecgswarm.tasks`.
"""

import importlib
import sys
from functools import cache
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workers.errors import UserError, suggest

if TYPE_CHECKING:
    from workers.tasks.interface import Task

ENTRY_POINTS = "ecgswarm.tasks"


def task_names() -> list[str]:
    return sorted(_own_names() | _find_plugins(tuple(sys.path)).names)


def load_task(name: str) -> "Task[Any]":
    task: Task[Any]
    if name in _own_names():
        task = importlib.import_module(f"{__name__}.{name}.task").TASK
    elif name in task_names():
        task = _find_plugins(tuple(sys.path))[name].load()
    else:
        raise UserError(f"There is no task '{name}'. {suggest(name, task_names())}")
    return task


def _own_names() -> set[str]:
    return {file.parent.name for file in Path(__file__).parent.glob("*/task.py")}


@cache
def _find_plugins(_search_path: tuple[str, ...]) -> EntryPoints:
    """Slow, as it reads every installed package's metadata; so once for each search path."""
    return entry_points(group=ENTRY_POINTS)
