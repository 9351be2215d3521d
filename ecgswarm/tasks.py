"""What a task of your own is made of. `ecgswarm.register_task` makes it known.

Most tasks are an `ExampleTask`. `CoreTask` serves one with a model of its own, and `Task` leaves all to you.
"""

from workers.errors import NotEnoughData
from workers.tasks import load_task
from workers.tasks.core.classifier.example_task import Examples, ExampleTask
from workers.tasks.core.classifier.recording_task import RecordingSettings, RecordingTask
from workers.tasks.core.classifier.settings import ClassifierSettings
from workers.tasks.core.predictions import (
    ACCURACY,
    AUROC,
    HeldOutAnswers,
    Predictions,
    Scoring,
    score_by_macro_f1,
)
from workers.tasks.core.rivals import Choice, Rival, choose_best, find_own_rivals
from workers.tasks.core.settings import CoreSettings
from workers.tasks.core.split import Split, Subject, draw_share, group_subjects
from workers.tasks.core.trial import CoreTask, Findings, Study
from workers.tasks.dataset import Dataset, Prepared, prepare_dataset
from workers.tasks.interface import Objective, Settings, Task, Trial
from workers.tasks.outcome import Confusion, Headline, Lines, Outcome
from workers.tasks.per_subject import PerSubject, count_auroc, count_f1, count_ratio

__all__ = [
    "ACCURACY",
    "AUROC",
    "Choice",
    "ClassifierSettings",
    "Confusion",
    "CoreSettings",
    "CoreTask",
    "Dataset",
    "ExampleTask",
    "Examples",
    "Findings",
    "Headline",
    "HeldOutAnswers",
    "Lines",
    "NotEnoughData",
    "Objective",
    "Outcome",
    "PerSubject",
    "Predictions",
    "Prepared",
    "RecordingSettings",
    "RecordingTask",
    "Rival",
    "Scoring",
    "Settings",
    "Split",
    "Study",
    "Subject",
    "Task",
    "Trial",
    "choose_best",
    "count_auroc",
    "count_f1",
    "count_ratio",
    "draw_share",
    "find_own_rivals",
    "group_subjects",
    "load_task",
    "prepare_dataset",
    "score_by_macro_f1",
]
