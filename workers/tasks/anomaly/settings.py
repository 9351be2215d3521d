"""The settings of anomaly detection, and the HTM that they describe."""

import math
from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from workers.ecg.streaming.deviations import DEVIATIONS
from workers.ecg.streaming.intervals import INTERVALS
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.numbers import divide_up
from workers.plugins.parts import Encoder
from workers.tasks.core import pooler_settings as common
from workers.tasks.core.encoders import apply_encoder, find_encoder, invent_signal
from workers.tasks.core.settings import CoreSettings

BUILT_IN_ENCODERS = ("deviations", "intervals", "both")

_FEWEST_GROUP_COLUMNS = 8  # A user's encoder may give many values, which then share groups.


class AnomalySettings(CoreSettings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = {
        "The few that matter most": ("threshold", "false_alarms", "learn_limit", "warmup", "encoder"),
        "Encoder": ("rhythm_gain", "shape_gain", "encoder_bits", "encoder_active"),
        "Spatial pooler": (
            "columns",
            "active_fraction",
            "grouped",
            "potential_radius",
            "potential_share",
            "increment",
            "decrement",
            "boost",
            "max_boost",
        ),
        "Temporal memory": (
            "cells",
            "memory_threshold",
            "memory_min_threshold",
            "memory_synapses",
            "memory_segments",
            "memory_initial",
            "memory_connected",
            "memory_increment",
            "memory_decrement",
            "memory_punishment",
        ),
        "Score": ("likelihood", "likelihood_window", "likelihood_recent", "record_share", "shuffle"),
    }
    main_settings: ClassVar[tuple[str, ...]] = (
        *("model", "threshold", "false_alarms", "learn_limit", "warmup", "encoder", "lead", "split_seed"),
        *("columns", "active_fraction", "increment", "decrement", "boost", "cells", "memory_initial"),
        *("memory_increment", "memory_punishment", "likelihood", "shuffle", "shards", "seed"),
    )
    version_2_defaults: ClassVar[dict[str, Any]] = {"own_baselines": "none"}

    # Encoder
    encoder: str = Field(
        "deviations",
        description="The HTM sees the deviations of a beat's rhythm and shape from its stream's past, "
        "or the beat's six intervals, or both, or a plug-in's values.",
    )
    encoder_bits: int = Field(64, ge=11, le=512, description="Each value is encoded in this many bits.")
    encoder_active: common.EncoderActive = 40
    rhythm_gain: float = Field(
        1.0, gt=0, le=10, description="The three deviations of rhythm are multiplied by this."
    )
    shape_gain: float = Field(
        1.0, gt=0, le=10, description="The three deviations of shape are multiplied by this."
    )

    # Spatial pooler
    columns: common.Columns = 768
    active_fraction: common.ActiveFraction = 0.125
    grouped: bool = Field(True, description="Give each value its own columns, which compete on their own.")
    potential_radius: common.PotentialRadius = 8
    potential_share: common.PotentialShare = 1.0
    increment: common.Increment = 0.01
    decrement: common.Decrement = 0.006
    boost: common.Boost = 0.0
    max_boost: float = Field(
        1.0,
        ge=1,
        le=1000,
        description="This is an older way to give `boost`: the factor that favours a column that never wins.",
    )

    # Temporal memory
    cells: int = Field(
        1,
        ge=0,
        le=32,
        description="Each column of the temporal memory has this many cells. "
        "With 0 there is no memory, and the columns that have often won lately are the expected ones.",
    )
    memory_threshold: int = Field(
        3,
        ge=1,
        le=255,
        description="A segment predicts its cell once this many connected synapses are active.",
    )
    memory_min_threshold: int = Field(
        3, ge=1, le=255, description="A segment can learn once this many of its synapses are active."
    )
    memory_synapses: int = Field(
        16, ge=1, le=255, description="A segment grows this many synapses at once, and keeps twice as many."
    )
    memory_segments: int = Field(1, ge=1, le=255, description="A cell keeps at most this many segments.")
    memory_initial: float = Field(0.21, gt=0, le=1, description="A new synapse starts at this permanence.")
    memory_connected: float = Field(
        0.5, gt=0, lt=1, description="A synapse is connected from this permanence on."
    )
    memory_increment: float = Field(
        0.09, ge=0, le=1, description="When a segment learns, its active synapses gain this much."
    )
    memory_decrement: float = Field(
        0.01, ge=0, le=1, description="When a segment learns, its inactive synapses lose this much."
    )
    memory_punishment: float = Field(
        0.025, ge=0, le=1, description="After a wrong prediction, the active synapses lose this much."
    )
    learn_limit: float = Field(
        0.19,
        ge=0,
        le=1,
        description="The HTM learns only from beats whose mean scaled deviation is at most this. "
        "With 1, it learns from all.",
    )

    # Score and decisions
    likelihood: bool = Field(
        False, description="Score by anomaly likelihood, not by the share of columns that burst."
    )
    likelihood_window: int = Field(
        1000, ge=2, le=100_000, description="The likelihood learns what is usual from this many beats."
    )
    likelihood_recent: int = Field(
        1, ge=1, description="The likelihood judges the mean score of this many latest beats."
    )
    warmup: int = Field(
        100, ge=0, description="This many beats at the start raise no alert and are not scored."
    )
    threshold: float = Field(
        0.08, gt=0, le=1, description="A beat that scores at least this raises an alert."
    )
    false_alarms: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Choose the threshold so that this share of the optimisation subjects' normal beats "
        "raises an alert. With null, `threshold` is used.",
    )
    record_share: float = Field(
        0.05,
        gt=0,
        le=1,
        description="A recording is abnormal if this share of its beats is, "
        "and flagged if this share raises an alert.",
    )
    shuffle: bool = Field(
        False,
        description="Give the HTM the beats after the warm-up in random order, to see if order matters.",
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.boost and self.max_boost != 1:
            raise ValueError("boost and max_boost give one setting in two ways; keep one of them")
        if self.encoder in BUILT_IN_ENCODERS and self.grouped and self.columns % self.values:
            raise ValueError(
                f"columns ({self.columns}) must be a multiple of the {self.values} encoded values, "
                "unless grouped=false"
            )
        if self.encoder != "intervals":
            common.require_inactive_bits(self.encoder_active, self.encoder_bits)
        if self.memory_min_threshold > self.memory_threshold:
            raise ValueError(
                f"memory_min_threshold ({self.memory_min_threshold}) must not exceed memory_threshold "
                f"({self.memory_threshold})"
            )
        if self.likelihood_recent >= self.likelihood_window:
            raise ValueError(
                f"likelihood_recent ({self.likelihood_recent}) must be below likelihood_window "
                f"({self.likelihood_window})"
            )
        return self

    @property
    def plugin(self) -> Encoder | None:
        return find_encoder(self.encoder, BUILT_IN_ENCODERS)

    @property
    def values(self) -> int:
        """How many values of a beat are encoded."""
        if self.plugin:
            return int(apply_encoder(self, self.plugin, invent_signal(1)).size)
        if self.encoder == "both":
            return len(DEVIATIONS) + len(INTERVALS)
        return len(DEVIATIONS if self.encoder == "deviations" else INTERVALS)


def describe_pooler(settings: AnomalySettings) -> PoolerConfig:
    values = settings.values
    groups = values if settings.grouped else 1
    if settings.plugin:
        most = min(groups, max(settings.columns // _FEWEST_GROUP_COLUMNS, 1))
        groups = max(count for count in range(1, most + 1) if settings.columns % count == 0)
    active = common.count_winners(settings.columns, settings.active_fraction, groups)
    return PoolerConfig(
        input_shape=(values * settings.encoder_bits,),
        column_shape=(settings.columns,),
        active=active,
        groups=groups,
        field_bits=divide_up(values, groups) * settings.encoder_bits,
        field_step=settings.encoder_bits,
        potential_radius=settings.potential_radius,
        potential_share=settings.potential_share,
        increment=settings.increment,
        decrement=settings.decrement,
        # A column's boost is exp(strength * (the share that wins - its own duty cycle)).
        boost_strength=settings.boost or math.log(settings.max_boost) * settings.columns / active,
        seed=settings.seed,
    )


def describe_memory(settings: AnomalySettings) -> MemoryConfig:
    return MemoryConfig(
        columns=settings.columns,
        cells=max(settings.cells, 1),  # Without cells, no memory is made from this.
        activation_threshold=settings.memory_threshold,
        min_threshold=settings.memory_min_threshold,
        new_synapses=settings.memory_synapses,
        initial=settings.memory_initial,
        connected=settings.memory_connected,
        increment=settings.memory_increment,
        decrement=settings.memory_decrement,
        punishment=settings.memory_punishment,
        max_segments=settings.memory_segments,
        max_synapses=2 * settings.memory_synapses,
        seed=settings.seed,
    )
