"""The settings of the rhythm task."""

import math
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from workers.errors import suggest
from workers.htm.interface import MemoryConfig
from workers.tasks.core import pooler_settings as common
from workers.tasks.core.settings import CoreSettings
from workers.tasks.part_settings import split_names

VIEWS = ("step", "interval", "ratio", "pair")  # What a memory can see; `intervals.py` measures each.

# A segment predicts, or can learn, once these shares of a beat's active columns excite it.
_PREDICTING_SHARE, _LEARNING_SHARE = 0.625, 0.5


class RhythmSettings(CoreSettings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = {
        "What is looked for": ("positive", "threshold", "positions"),
        "Temporal memories": (
            *("memories", "columns", "active_fraction", "cells", "memory_segments", "memory_initial"),
            *("memory_connected", "memory_increment", "memory_decrement", "memory_punishment", "shuffle"),
        ),
        "Combiner and readout": (
            *("combiner", "combiner_group_columns", "combiner_active_fraction"),
            *("increment", "decrement", "boost", "penalty"),
        ),
        "The beats that are learned from": ("stretches", "stretch_beats", "augment"),
    }
    main_settings: ClassVar[tuple[str, ...]] = (
        *("model", "positive", "threshold", "positions", "lead", "split_seed", "memories", "columns"),
        *("active_fraction", "cells", "memory_initial", "memory_increment", "memory_decrement"),
        *("memory_punishment", "shuffle", "combiner", "stretches", "shards", "seed"),
    )

    positive: str = Field(
        "AFIB", description="These rhythms are looked for, as in 'AFIB,AFL' for flutter too."
    )
    threshold: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="A beat that scores at least this is positive. With null, each model gets the threshold "
        "with the best sum of sensitivity and specificity on the optimisation subjects.",
    )
    positions: Literal["annotated", "detected"] = Field(
        "annotated",
        description="The beats are the reference beats where a recording has any, or always the detector's.",
    )

    memories: str = Field(
        "step,interval",
        description="One memory sees each of these: step (an interval over the one before), interval, "
        "ratio (an interval over the recent median), pair (the mean of two).",
    )
    columns: int = Field(100, ge=8, le=4096, description="Each memory has this many columns.")
    active_fraction: float = Field(
        0.04, gt=0, le=0.25, description="This share of a memory's columns is active for each beat."
    )
    cells: int = Field(
        4, ge=0, le=32, description="Each column has this many cells. With 0 there are no memories."
    )
    memory_segments: int = Field(4, ge=1, le=255, description="A cell keeps at most this many segments.")
    memory_initial: float = Field(0.5, gt=0, le=1, description="A new synapse starts at this permanence.")
    memory_connected: float = Field(
        0.5, gt=0, lt=1, description="A synapse is connected from this permanence on."
    )
    memory_increment: float = Field(
        0.1, ge=0, le=1, description="When a segment learns, its active synapses gain this much."
    )
    memory_decrement: float = Field(
        0.02, ge=0, le=1, description="When a segment learns, its inactive synapses lose this much."
    )
    memory_punishment: float = Field(
        0.05, ge=0, le=1, description="After a wrong prediction, the active synapses lose this much."
    )
    shuffle: bool = Field(
        False, description="Give the HTM every 32 intervals in random order, to see if order matters."
    )

    combiner: bool = Field(
        True, description="A pooler merges the memories' surprise with the intervals, beat by beat."
    )
    combiner_group_columns: int = Field(
        128, ge=4, le=2048, description="The combiner has this many columns for every three of its inputs."
    )
    combiner_active_fraction: common.CombinerActiveFraction = 0.016
    increment: common.Increment = 0.02
    decrement: common.Decrement = 0.02
    boost: common.Boost = 0.0
    penalty: float = Field(
        0.02, gt=0, le=100, description="The readout's squared weights count this much against its errors."
    )

    stretches: int = Field(
        8, ge=1, le=1000, description="Models learn and choose on this many stretches of each subject."
    )
    stretch_beats: int = Field(1600, ge=100, le=100_000, description="A stretch has at most this many beats.")
    augment: bool = Field(
        True,
        description="Every model also learns from copies of stretches made less regular, as by early beats.",
    )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if not self.positive_rhythms:
            raise ValueError("positive must name a rhythm, such as AFIB")
        if not split_names(self.memories):
            raise ValueError("memories must name at least one; for none, use cells=0")
        for name in split_names(self.memories):
            if name not in VIEWS:
                raise ValueError(f"there is no memory '{name}'. {suggest(name, VIEWS)}")
        return self

    @property
    def positive_rhythms(self) -> list[str]:
        names = (normalise_rhythm(name) for name in split_names(self.positive))
        return list(dict.fromkeys(filter(None, names)))

    @property
    def views(self) -> list[str]:
        """What each memory sees."""
        return split_names(self.memories) if self.cells else []

    @property
    def active_columns(self) -> int:
        return max(1, round(self.columns * self.active_fraction))

    def describe_memory(self) -> MemoryConfig:
        """The thresholds follow from the active columns, so that any point of a search makes sense."""
        active = self.active_columns
        return MemoryConfig(
            columns=self.columns,
            cells=max(self.cells, 1),
            activation_threshold=math.ceil(_PREDICTING_SHARE * active),
            min_threshold=math.ceil(_LEARNING_SHARE * active),
            new_synapses=active,
            initial=self.memory_initial,
            connected=self.memory_connected,
            increment=self.memory_increment,
            decrement=self.memory_decrement,
            punishment=self.memory_punishment,
            max_segments=self.memory_segments,
            max_synapses=2 * active,
            seed=self.seed,
        )


def normalise_rhythm(name: str) -> str:
    """Spell a rhythm as WFDB does, without the bracket. People often write AF for AFIB."""
    spelled = name.strip().lstrip("(").upper()
    return "AFIB" if spelled == "AF" else spelled
