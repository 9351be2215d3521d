"""The settings of beat location."""

from typing import Literal

from pydantic import Field

from workers.tasks.common.supervised.learners import Problem
from workers.tasks.common.supervised.settings import SupervisedSettings

CLASSES = ("N", "A", "no_beat")
NO_BEAT = CLASSES.index("no_beat")
OTHER = len(CLASSES)  # a reference beat that is neither N nor A


class LocateSettings(SupervisedSettings):
    # Windows
    features: Literal["summary", "raw"] = Field(
        "summary", description="What a model sees of a window: 24 values that sum it up, or its 784 samples."
    )
    normal_beats: int | None = Field(
        200, ge=1, description="The most N beats of one subject that are learned from. null: all."
    )
    ectopic_beats: int | None = Field(250, ge=1, description="The same for A beats.")

    # Sliding
    stride: int = Field(5, ge=1, le=54, description="Samples at 360 Hz from one window to the next.")
    threshold: float = Field(0.5, gt=0, lt=1, description="The probability from which a peak is a beat.")
    sliding_seconds: float | None = Field(
        None, ge=2, description="Slide over only so much of each test recording. Default: all of it."
    )

    # Smaller HTMs than those of `classify`, since sliding asks them 72 times a second
    columns: int = Field(256, ge=2, le=65536, description="Columns of each shard's pooler.")
    groups: int = Field(16, ge=1, le=1024, description="Groups of columns, each competing on its own.")
    field_values: int = Field(3, ge=1, le=1024, description="How many values a group sees.")
    combiner_columns: int = Field(256, ge=2, le=65536, description="The combiner's columns.")
    penalty: float = Field(0.002, gt=0, le=100, description="On the squared weights of the softmax readouts.")

    @property
    def problem(self) -> Problem:
        return Problem(len(CLASSES), int(self.features == "raw"))
