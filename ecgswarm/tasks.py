"""What a task of your own is made of. `ecgswarm.register_task` makes it known."""

from workers.errors import NotEnoughData
from workers.tasks import load_task
from workers.tasks.dataset import Dataset, Prepared, prepare_dataset
from workers.tasks.interface import Objective, Settings, Task, Trial
from workers.tasks.outcome import Confusion, Headline, Lines, Outcome
from workers.tasks.per_subject import PerSubject, count_auroc, count_f1, count_ratio

__all__ = [
    "Confusion",
    "Dataset",
    "Headline",
    "Lines",
    "NotEnoughData",
    "Objective",
    "Outcome",
    "PerSubject",
    "Prepared",
    "Settings",
    "Task",
    "Trial",
    "count_auroc",
    "count_f1",
    "count_ratio",
    "load_task",
    "prepare_dataset",
]
