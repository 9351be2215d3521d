"""The settings of `diagnose`. Its defaults were chosen on the first 3,000 recordings of CinC 2017."""

from typing import ClassVar, Literal

from pydantic import Field

from workers.tasks.core import pooler_settings as common
from workers.tasks.core.classifier.recording_task import RecordingSettings
from workers.tasks.core.classifier.settings import CombinerColumns, Groups, Penalty
from workers.tasks.part_settings import split_names


class DiagnoseSettings(RecordingSettings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = {
        "What is measured": ("extra_leads", "window_seconds", "views", "memory"),
        **RecordingSettings.headings,
    }
    main_settings: ClassVar[tuple[str, ...]] = (
        *("target", "positive", "lead", "extra_leads", "window_seconds", "views", "memory", "favour_rare"),
        *("model", "test_share", "folds", "split_seed", "columns", "groups", "penalty", "shards", "seed"),
    )

    extra_leads: str | None = Field(
        None, description="The beats' shapes are measured in these leads too, as in 'V1' or 'V1,V5'."
    )
    window_seconds: float = Field(
        60.0, ge=5, le=600, description="A longer recording is cut into equal windows of about this length."
    )
    views: Literal["rhythm,shape", "rhythm", "shape"] = Field(
        "rhythm,shape", description="The models see the timing of the beats, their shapes, or both."
    )
    memory: bool = Field(True, description="The rhythm includes how much it surprises a temporal memory.")

    columns: common.Columns = 1024
    groups: Groups = 64
    boost: common.Boost = 0.0
    penalty: Penalty = 0.008
    combiner_columns: CombinerColumns = 1024

    @property
    def further_leads(self) -> list[str]:
        return split_names(self.extra_leads)
