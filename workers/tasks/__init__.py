"""The tasks. Each is a folder here whose `task.py` defines `TASK`."""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from workers.errors import UserError, suggest

if TYPE_CHECKING:
    from workers.tasks.interface import Task


def task_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)


def load_task(name: str) -> "Task[Any]":
    if name not in task_names():
        raise UserError(f"There is no task '{name}'. {suggest(name, task_names())}")
    task: Task[Any] = importlib.import_module(f"{__name__}.{name}.task").TASK
    return task
