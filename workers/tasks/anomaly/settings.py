"""The settings of anomaly detection, and the HTM that they describe."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from workers.ecg.streaming.deviations import DEVIATIONS
from workers.ecg.streaming.intervals import INTERVALS
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.tasks.interface import Settings


class AnomalySettings(Settings):
    # Encoder
    encoder: Literal["deviations", "intervals", "both"] = Field(
        "deviations", description="Rhythm and shape beside the stream's own past, or the six intervals."
    )
    encoder_bits: int = Field(64, ge=11, le=512, description="Bits per value.")
    encoder_active: int = Field(
        40, ge=1, le=511, description="Bits that are on per deviation. An interval has 2/11 of its bits on."
    )
    rhythm_gain: float = Field(1.0, gt=0, le=10, description="How far an early beat moves its bits.")
    shape_gain: float = Field(1.0, gt=0, le=10, description="How far an odd shape moves its bits.")

    # Spatial pooler
    columns: int = Field(768, ge=2, le=65536, description="Columns of the pooler.")
    active_fraction: float = Field(0.125, gt=0, le=0.5, description="The share of columns that win.")
    grouped: bool = Field(True, description="Give each value its own columns, which compete on their own.")
    potential_radius: int | None = Field(8, ge=1, description="A column's reach in bits. None: all of them.")
    potential_share: float = Field(1.0, gt=0, le=1, description="The share of that reach it can connect to.")
    increment: float = Field(0.01, ge=0, le=1, description="What a winner's active synapses gain.")
    decrement: float = Field(0.006, ge=0, le=1, description="What its inactive synapses lose.")
    max_boost: float = Field(
        1.0, ge=1, le=1000, description="The factor that favours a column that never wins. 1: no boosting."
    )

    # Temporal memory
    cells: int = Field(1, ge=1, le=32, description="Cells per column of the temporal memory.")
    memory_threshold: int = Field(3, ge=1, le=255, description="Connected synapses that activate a segment.")
    memory_min_threshold: int = Field(3, ge=1, le=255, description="Synapses with which a segment learns.")
    memory_synapses: int = Field(
        16, ge=1, le=255, description="Synapses that a segment grows at once. It keeps twice as many."
    )
    memory_segments: int = Field(1, ge=1, le=255, description="The most segments that a cell keeps.")
    memory_initial: float = Field(0.21, gt=0, le=1, description="The permanence of a new synapse.")
    memory_connected: float = Field(0.5, gt=0, lt=1, description="The permanence from which it counts.")
    memory_increment: float = Field(0.09, ge=0, le=1, description="What active synapses gain when right.")
    memory_decrement: float = Field(0.01, ge=0, le=1, description="What the inactive ones then lose.")
    memory_punishment: float = Field(0.025, ge=0, le=1, description="What active synapses lose when wrong.")
    learn_limit: float = Field(
        0.19, ge=0, le=1, description="Learn only from beats that deviate at most this much. 1: from all."
    )

    # Score and decisions
    likelihood: bool = Field(False, description="Score by anomaly likelihood, not by the share that bursts.")
    likelihood_window: int = Field(1000, ge=2, le=100_000, description="Beats that give its statistics.")
    likelihood_recent: int = Field(1, ge=1, description="Latest beats whose mean it judges.")
    warmup: int = Field(100, ge=0, description="Beats at the start that raise no alert and are not scored.")
    threshold: float = Field(0.08, gt=0, le=1, description="The score from which a beat raises an alert.")
    false_alarms: float | None = Field(
        None, gt=0, lt=1, description="Set the threshold for this share of false alarms in optimisation."
    )
    record_share: float = Field(
        0.05, gt=0, le=1, description="The share of abnormal beats, or of alerts, that marks a recording."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        rules = {
            f"columns ({self.columns}) must be a multiple of the {self.values} encoded values, "
            "unless grouped=false": self.grouped and self.columns % self.values,
            f"encoder_active ({self.encoder_active}) must be below encoder_bits ({self.encoder_bits})": (
                self.encoder != "intervals" and self.encoder_active >= self.encoder_bits
            ),
            f"memory_min_threshold ({self.memory_min_threshold}) must not exceed memory_threshold "
            f"({self.memory_threshold})": self.memory_min_threshold > self.memory_threshold,
            f"likelihood_recent ({self.likelihood_recent}) must be below likelihood_window "
            f"({self.likelihood_window})": self.likelihood_recent >= self.likelihood_window,
        }
        for rule, broken in rules.items():
            if broken:
                raise ValueError(rule)
        return self

    @property
    def values(self) -> int:
        """How many values of a beat are encoded."""
        return len(DEVIATIONS) * (self.encoder != "intervals") + len(INTERVALS) * (
            self.encoder != "deviations"
        )


def describe_pooler(settings: AnomalySettings) -> PoolerConfig:
    groups = settings.values if settings.grouped else 1
    active = groups * max(1, round(settings.active_fraction * settings.columns / groups))
    return PoolerConfig(
        input_shape=(settings.values * settings.encoder_bits,),
        column_shape=(settings.columns,),
        active=active,
        groups=groups,
        field_bits=settings.encoder_bits,
        field_step=settings.encoder_bits,
        potential_radius=settings.potential_radius,
        potential_share=settings.potential_share,
        increment=settings.increment,
        decrement=settings.decrement,
        # A column's boost is exp(strength * (the share that wins - its own duty cycle)).
        boost_strength=math.log(settings.max_boost) * settings.columns / active,
        seed=settings.seed,
    )


def describe_memory(settings: AnomalySettings) -> MemoryConfig:
    return MemoryConfig(
        columns=settings.columns,
        cells=settings.cells,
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
