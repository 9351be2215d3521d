"""Looking inside the HTM of `classify`, whose default features have names."""

from typing import Any

from workers.ecg.beats.relative import RANGES
from workers.tasks.classify.settings import ClassifySettings
from workers.tasks.core.classifier.explain import ClassifierExplainer
from workers.tasks.core.classifier.settings import SCALAR
from workers.tasks.core.trial import Study


def open_explainer(task: Any, study: Study[ClassifySettings]) -> ClassifierExplainer:
    is_named = study.settings.features == "relative" and study.settings.encoder == SCALAR
    return ClassifierExplainer(task, study, list(RANGES) if is_named else ())
