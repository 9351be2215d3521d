"""The settings of beat location."""

from typing import ClassVar, Literal

from pydantic import Field

from workers.tasks.core.classifier.settings import (
    CLASSIFIER_HEADINGS,
    ClassifierSettings,
    CombinerColumns,
    FieldValues,
    Groups,
    Penalty,
    Protocols,
)
from workers.tasks.core.pooler_settings import Columns

CLASSES = ("N", "A", "no_beat")
NO_BEAT = CLASSES.index("no_beat")
OTHER = len(CLASSES)  # a reference beat that is neither N nor A


class LocateSettings(ClassifierSettings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = {
        "What matters most": ("model", "protocol", "features", "sliding_seconds"),
        "Sliding": ("stride", "threshold"),
        "The beats that are learned from": ("normal_beats", "ectopic_beats", "rebalance"),
        **CLASSIFIER_HEADINGS,
    }
    main_settings: ClassVar[tuple[str, ...]] = (
        *ClassifierSettings.main_settings,
        *("features", "sliding_seconds", "stride", "threshold"),
    )

    protocol: Protocols = "inter-patient"

    # Windows
    features: Literal["summary", "raw"] = Field(
        "summary", description="A model sees 24 values that sum a window up, or its 784 raw samples."
    )
    normal_beats: int | None = Field(
        200, ge=1, description="At most this many N beats of a subject are learned from. With null, all are."
    )
    ectopic_beats: int | None = Field(250, ge=1, description="This is the same limit for A beats.")

    # Sliding
    stride: int = Field(5, ge=1, le=54, description="The window moves by this many samples, at 360 Hz.")
    threshold: float = Field(0.5, gt=0, lt=1, description="A peak is a beat from this probability on.")
    sliding_seconds: float | None = Field(
        None, ge=2, description="Slide over only this much of each test recording. With null, slide over all."
    )

    # The HTMs are smaller than those of `classify`, since sliding asks them 72 times a second.
    columns: Columns = 256
    groups: Groups = 16
    field_values: FieldValues = 3
    combiner_columns: CombinerColumns = 256
    penalty: Penalty = 0.002
