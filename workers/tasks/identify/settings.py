"""The settings of identification, and the HTMs that they describe."""

import math
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from workers.ecg.beats.cut import WIDTH
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.htm.readout import ReadoutName
from workers.htm.region import RegionConfig
from workers.tasks.interface import Settings

ProtocolName = Literal["pooled", "cross-record", "cross-day"]

MAX_WHITENED_COLUMNS = 8192  # the covariance grows with the square


class IdentifySettings(Settings):
    # Who is enrolled, and on what
    protocol: ProtocolName = Field("cross-record", description="Which beats enrol and which probe.")
    subjects: int | None = Field(None, ge=2, description="Use only so many subjects. Default: all.")
    subset: Literal["all", "optimisation", "control"] = Field(
        "all", description="Draw the subjects from everyone, or from one of the two disjoint halves."
    )
    balance: bool = Field(False, description="Draw `subjects` evenly from the sexes and age bands.")
    strangers: float = Field(
        0.0, ge=0, le=0.9, description="The share of subjects who are never enrolled, to count false accepts."
    )

    baseline_subjects: int = Field(
        2500, ge=2, description="The baselines take the probes of about so many subjects at most."
    )

    # Beats
    extra_leads: str | None = Field(None, description="Further leads, as in 'V1' or 'V1,V5'.")
    filter: bool = Field(True, description="Band-pass, and notch out 50 and 60 Hz.")
    low_hz: float = Field(1.4, ge=0.05, le=10, description="The band's lower edge.")
    high_hz: float = Field(40.0, ge=15, le=200, description="The band's upper edge.")
    window_seconds: float = Field(
        0.0, ge=0, le=600, description="Use the median beat of each window this long. 0: single beats."
    )
    window_overlap: float = Field(
        0.5, ge=0, le=0.95, description="The share that successive windows have in common."
    )
    copies: int = Field(1, ge=0, le=16, description="Distorted copies of each enrolment beat to learn from.")
    stretch: float = Field(
        0.016, ge=0, le=0.5, description="How far a copy's P and T waves move, as with heart rate."
    )
    drift_mv: float = Field(0.008, ge=0, le=1, description="How far a copy's baseline drifts.")

    # Encoder
    encoder: Literal["scalar", "image"] = Field(
        "scalar", description="Runs of bits, or one pixel per sample."
    )
    channels: Literal["both", "amplitude", "slope"] = Field(
        "both", description="What the scalar encoder sees."
    )
    stride: int = Field(4, ge=1, le=32, description="The scalar encoder takes every so-manyth sample.")
    encoder_bits: int = Field(64, ge=2, le=512, description="Bits per value, or the image's levels.")
    encoder_active: int = Field(14, ge=1, le=511, description="Bits that are on per value.")
    knee_mv: float = Field(0.14, gt=0, le=10, description="Amplitudes above this are compressed by asinh.")
    slope_knee_mv: float = Field(0.05, gt=0, le=10, description="The same for the change over 8 ms.")
    range_mv: float = Field(
        3.0, gt=0, le=50, description="Amplitudes are clipped here, and slopes at a third."
    )

    # Spatial pooler
    columns: int = Field(2048, ge=2, le=65536, description="Columns of each shard's pooler.")
    active_fraction: float = Field(0.125, gt=0, le=0.5, description="The share of columns that win.")
    groups: int = Field(
        64, ge=1, le=384, description="Groups of columns along the beat, each competing on its own."
    )
    field_samples: int = Field(
        12, ge=1, le=WIDTH, description="How much of the beat a group sees, at 2 ms a sample."
    )
    column_rows: int = Field(
        1, ge=1, description="Above 1, the columns form a sheet over time and amplitude."
    )
    potential_radius: int | None = Field(
        None, ge=1, description="A column's reach in bits. Default: its whole field."
    )
    potential_share: float = Field(1.0, gt=0, le=1, description="The share of that reach it can connect to.")
    wrap: bool = Field(False, description="Whether that reach goes round the input's edges.")
    inhibition: Literal["global", "local"] = Field("global", description="With whom a column competes.")
    stimulus_threshold: int = Field(0, ge=0, description="The overlap that a column needs to win.")
    increment: float = Field(0.012, ge=0, le=1, description="What a winner's active synapses gain.")
    decrement: float = Field(0.009, ge=0, le=1, description="What its inactive synapses lose.")
    connected: float = Field(0.5, gt=0, lt=1, description="The permanence from which a synapse counts.")
    initial: float = Field(0.5, ge=0, le=1, description="First permanences lie within 0.1 of this.")
    boost: float = Field(2.4, ge=0, le=100, description="How strongly rarely active columns are favoured.")
    top_columns: int = Field(
        0, ge=0, le=65536, description="Columns of a second pooler on the first. 0: none."
    )
    top_rows: int = Field(1, ge=1, description="`column_rows` of the second pooler.")
    top_active: int = Field(1, ge=1, description="Winners of the second pooler.")
    passes: int = Field(
        1, ge=0, le=10_000, description="Passes of the shards over the sample. 0: no pooler learns."
    )
    sample_beats: int = Field(4000, ge=16, description="About how many enrolment beats are learned from.")
    background: float = Field(
        1.0, ge=0, le=1, description="The share of other shards' sample that a shard sees."
    )

    # Temporal memory
    cells: int = Field(0, ge=0, le=32, description="Cells per column of the temporal memory. 0: no memory.")
    memory_steps: int = Field(
        32, ge=1, le=64, description="Steps per beat. 1: successive beats form the sequence."
    )
    memory_threshold: int | None = Field(
        None, ge=1, description="Synapses that activate a segment. Default: 2/3 of a step's active columns."
    )
    memory_segments: int = Field(4, ge=1, le=255, description="The most segments that a cell keeps.")
    memory_weight: float = Field(
        0.05, ge=0, le=1, description="The share of a shard's score that its cells give."
    )

    # Readout and combiner
    readout: ReadoutName = Field("cosine", description="Whitened cosine, or naive Bayes.")
    shrinkage: float = Field(
        0.45, ge=0.01, le=1, description="Of the covariance that whitens. 1: no whitening."
    )
    combiner: bool = Field(True, description="Re-rank the shards' shortlists with the combiner HTM.")
    combiner_columns: int = Field(2048, ge=2, le=MAX_WHITENED_COLUMNS, description="The combiner's columns.")
    combiner_groups: int = Field(64, ge=1, description="Its groups, each seeing its own part of the codes.")
    combiner_active_fraction: float = Field(
        0.375, gt=0, le=0.5, description="The share of its columns that win."
    )
    combiner_rate: float = Field(
        0.25, ge=0, le=1, description="Its increment and decrement, as a share of the shards'."
    )
    combiner_weight: float = Field(0.4, ge=0, le=1, description="The share of the final score that it gives.")
    shortlist: int = Field(20, ge=4, le=1000, description="How many candidates are ranked for each probe.")

    # Decisions
    vote_beats: int = Field(5, ge=1, description="How many successive beats vote for `vote_top1`.")
    accept: Literal["shared", "personal"] = Field(
        "shared", description="Accept a claimed identity by one threshold for all, or by one per person."
    )
    calibration_beats: int = Field(
        3, ge=0, description="Enrolment beats per subject that only templates and thresholds see."
    )
    false_accept: float = Field(
        0.05, gt=0, lt=1, description="The false accepts at which thresholds are set on enrolment beats."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        rules = {
            f"columns ({self.columns}) must be a multiple of groups ({self.groups})": self.columns
            % self.groups,
            f"combiner_columns ({self.combiner_columns}) must be a multiple of combiner_groups": (
                self.combiner and self.combiner_columns % self.combiner_groups
            ),
            f"columns ({self.columns}) must be a multiple of column_rows ({self.column_rows})": (
                self.columns % self.column_rows
            ),
            f"top_columns ({self.top_columns}) must be a multiple of top_rows ({self.top_rows})": (
                self.top_columns % self.top_rows
            ),
            "top_rows above 1 needs column_rows above 1": self.top_rows > 1 and self.column_rows == 1,
            f"encoder_active ({self.encoder_active}) must be below encoder_bits ({self.encoder_bits})": (
                self.encoder == "scalar" and self.encoder_active >= self.encoder_bits
            ),
            "the image encoder takes no extra_leads": self.encoder == "image" and self.extra_leads,
            "balance needs subjects, the number to draw": self.balance and self.subjects is None,
            f"readout=cosine takes at most {MAX_WHITENED_COLUMNS} columns; use fewer, or readout=bayes": (
                self.readout == "cosine" and self.output_columns > MAX_WHITENED_COLUMNS
            ),
        }
        for rule, broken in rules.items():
            if broken:
                raise ValueError(rule)
        return self

    @property
    def further_leads(self) -> list[str]:
        return [name.strip() for name in (self.extra_leads or "").split(",") if name.strip()]

    @property
    def output_columns(self) -> int:
        return self.top_columns or self.columns

    @property
    def input_shape(self) -> tuple[int, int]:
        """Steps along the beat, and bits per step."""
        if self.encoder == "image":
            return WIDTH, self.encoder_bits
        values = (1 + len(self.further_leads)) * (2 if self.channels == "both" else 1)
        return len(range(0, WIDTH, self.stride)), values * self.encoder_bits


def describe_shard(settings: IdentifySettings, index: int) -> RegionConfig:
    steps, bits = settings.input_shape
    sheet = settings.column_rows > 1
    first = replace(
        _describe_pooler(settings, settings.columns, settings.active_fraction, settings.groups, index),
        input_shape=(steps, bits) if sheet else (steps * bits,),
        column_shape=_lay_out(settings.columns, settings.column_rows, sheet),
        field_bits=max(1, round(settings.field_samples * steps / WIDTH)) * bits,
        field_step=bits,
        potential_radius=settings.potential_radius,
        potential_share=settings.potential_share,
        wrap=settings.wrap,
        inhibition=settings.inhibition,
        stimulus_threshold=settings.stimulus_threshold,
    )
    poolers = [first]
    if settings.top_columns:
        shape = _lay_out(settings.top_columns, settings.top_rows, sheet)
        poolers.append(
            replace(
                first,
                input_shape=first.column_shape,
                column_shape=shape,
                active=settings.top_active,
                groups=1,
                seed=first.seed + 1,
            )
        )
    return RegionConfig(
        tuple(poolers),
        settings.readout,
        settings.shrinkage,
        settings.engine,
        _describe_memory(settings, poolers[-1]) if settings.cells else None,
        settings.memory_steps,
        settings.memory_weight,
    )


def _describe_memory(settings: IdentifySettings, below: PoolerConfig) -> MemoryConfig:
    """The other sizes keep NuPIC's proportions to the threshold: 13, 10 and 20."""
    threshold = settings.memory_threshold or math.ceil(2 / 3 * below.active / settings.memory_steps)
    return MemoryConfig(
        columns=math.prod(below.column_shape),
        cells=settings.cells,
        activation_threshold=threshold,
        min_threshold=round(threshold * 10 / 13),
        new_synapses=round(threshold * 20 / 13),
        max_segments=settings.memory_segments,
        max_synapses=round(threshold * 32 / 13),
        seed=below.seed,
    )


def describe_combiner(settings: IdentifySettings) -> RegionConfig:
    groups, bits = settings.combiner_groups, settings.output_columns * settings.shards
    pooler = replace(
        _describe_pooler(settings, settings.combiner_columns, settings.combiner_active_fraction, groups, -1),
        input_shape=(bits,),
        field_bits=math.ceil(bits / groups),
        increment=settings.combiner_rate * settings.increment,
        decrement=settings.combiner_rate * settings.decrement,
    )
    return RegionConfig((pooler,), settings.readout, settings.shrinkage, settings.engine)


def _describe_pooler(
    settings: IdentifySettings, columns: int, fraction: float, groups: int, index: int
) -> PoolerConfig:
    """All but the input. `index` is the shard's, or -1 for the combiner; each gets two seeds of its own."""
    return PoolerConfig(
        input_shape=(),
        column_shape=(columns,),
        active=groups * max(1, round(fraction * columns / groups)),
        groups=groups,
        increment=settings.increment,
        decrement=settings.decrement,
        connected=settings.connected,
        initial=settings.initial,
        boost_strength=settings.boost,
        seed=settings.seed * 4096 + 2 * (index + 1),
    )


def _lay_out(columns: int, rows: int, sheet: bool) -> tuple[int, ...]:
    return (columns // rows, rows) if sheet else (columns,)
