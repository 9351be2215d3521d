"""The task `diagnose`. The core reads the labels, splits, trains, scores and saves."""

from dataclasses import replace
from typing import Any

import numpy as np

from workers.ecg.recording import Recording
from workers.tasks.core.classifier.example_task import Examples
from workers.tasks.core.classifier.recording_task import RecordingPipeline, RecordingTask
from workers.tasks.core.classifier.settings import SCALAR
from workers.tasks.core.classifier.task import Tested
from workers.tasks.core.split import list_positions
from workers.tasks.core.targets import list_some
from workers.tasks.core.trial import Findings
from workers.tasks.diagnose.measuring import NO_BEATS, count_rhythm_values, measure_windows
from workers.tasks.diagnose.settings import DiagnoseSettings


class DiagnosePipeline(RecordingPipeline[DiagnoseSettings]):
    input_settings = (*RecordingPipeline.input_settings, "views", "memory")

    def list_views(self) -> list[np.ndarray]:
        surprise, rhythm = count_rhythm_values()
        columns = {
            "rhythm": np.arange(0 if self.settings.memory else surprise, rhythm),
            "shape": np.arange(rhythm, self.width),
        }
        return [columns[view] for view in self.settings.views.split(",")]


class Diagnose(RecordingTask[DiagnoseSettings]):
    name = "diagnose"
    settings = DiagnoseSettings
    pipeline = DiagnosePipeline
    trial_settings = (*RecordingTask.trial_settings, "views", "memory")

    def measure(self, settings: DiagnoseSettings, recording: Recording) -> Examples:
        return measure_windows(settings, recording)

    def ablate(self, settings: DiagnoseSettings) -> dict[str, dict[str, Any]]:
        parts = super().ablate(settings)
        if settings.encoder == SCALAR and "rhythm" in settings.views:
            parts["no_memory"] = {"memory": False}
        if settings.encoder == SCALAR and "," in settings.views:
            parts |= {"no_rhythm": {"views": "shape"}, "no_shape": {"views": "rhythm"}}
        return parts

    def describe(self, tested: Tested[DiagnoseSettings]) -> Findings:
        findings, entries = super().describe(tested), tested.pipeline.data.entries
        held_out = [entries[position] for position in list_positions(tested.pipeline.split.held_out)]
        empty = [entry.name for entry in held_out if NO_BEATS in entry.meta["warnings"]]
        warning = (
            f"No beat was found in {len(empty)} of the held-out recordings: {list_some(empty)}. "
            "They are classified and scored all the same."
        )
        return replace(
            findings,
            metrics=findings.metrics | {"without_beats": len(empty)},
            warnings=[*findings.warnings, *([warning] if empty else [])],
        )


TASK = Diagnose()
