"""The settings of identification, and the HTMs that they describe."""

import math
from dataclasses import replace
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from workers.ecg.beats.cut import WIDTH
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.htm.readout import ReadoutName
from workers.htm.region import RegionConfig
from workers.tasks.common import pooler_settings as pooler
from workers.tasks.interface import Settings

ProtocolName = Literal["pooled", "cross-record", "cross-day"]

MAX_WHITENED_COLUMNS = 8192  # the covariance grows with the square


class IdentifySettings(Settings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = {
        "Most important": ("protocol", "subjects", "lead", "shards", "columns", "active_fraction"),
        "Who takes part": ("subset", "balance", "strangers", "baseline_subjects"),
        "Beats": (
            *("extra_leads", "filter", "low_hz", "high_hz", "window_seconds", "window_overlap"),
            *("copies", "stretch", "drift_mv"),
        ),
        "Encoder": (
            *("encoder", "channels", "stride", "encoder_bits", "encoder_active"),
            *("knee_mv", "slope_knee_mv", "range_mv"),
        ),
        "Spatial pooler": (
            *("groups", "field_samples", "column_rows", "potential_radius", "potential_share", "wrap"),
            *("inhibition", "stimulus_threshold", "top_columns", "top_rows", "top_active"),
        ),
        "Learning": (
            *("passes", "sample_beats", "background"),
            *("increment", "decrement", "connected", "initial", "boost"),
        ),
        "Temporal memory": ("cells", "memory_steps", "memory_threshold", "memory_segments", "memory_weight"),
        "Readout": ("readout", "shrinkage", "shortlist"),
        "Combiner": (
            *("combiner", "combiner_columns", "combiner_groups", "combiner_active_fraction"),
            *("combiner_rate", "combiner_weight"),
        ),
        "Decisions": ("vote_beats", "accept", "calibration_beats", "false_accept"),
    }

    # Who is enrolled, and on what
    protocol: ProtocolName = Field(
        "cross-record", description="This chooses which beats enrol and which probe."
    )
    subjects: int | None = Field(
        None, ge=2, description="Only this many subjects take part. With null, all do."
    )
    subset: Literal["all", "optimisation", "control"] = Field(
        "all", description="Draw the subjects from everyone, or from one of the two disjoint halves."
    )
    balance: bool = Field(False, description="Draw `subjects` evenly from the sexes and age bands.")
    strangers: float = Field(
        0.0,
        ge=0,
        le=0.9,
        description="This share of the subjects is never enrolled, so that false accepts can be counted.",
    )

    baseline_subjects: int = Field(
        2500, ge=2, description="The baselines are scored on the probes of about this many subjects at most."
    )

    # Beats
    extra_leads: str | None = Field(
        None, description="These further leads are read too, as in 'V1' or 'V1,V5'."
    )
    filter: bool = Field(True, description="Band-pass the signal, and notch out 50 and 60 Hz.")
    low_hz: float = Field(1.4, ge=0.05, le=10, description="The filter's band starts at this frequency.")
    high_hz: float = Field(40.0, ge=15, le=200, description="The filter's band ends at this frequency.")
    window_seconds: float = Field(
        0.0,
        ge=0,
        le=600,
        description="Use the median beat of each window this long. With 0, single beats are used.",
    )
    window_overlap: float = Field(
        0.5, ge=0, le=0.95, description="Successive windows have this share in common."
    )
    copies: int = Field(
        1, ge=0, le=16, description="Each enrolment beat gets this many distorted copies to learn from."
    )
    stretch: float = Field(
        0.016,
        ge=0,
        le=0.5,
        description="A copy's P and T waves move by about this share, as with another heart rate.",
    )
    drift_mv: float = Field(0.008, ge=0, le=1, description="A copy's baseline drifts by about this much.")

    # Encoder
    encoder: Literal["scalar", "image"] = Field(
        "scalar",
        description="Each value of a beat becomes a run of bits (scalar), or each sample a pixel (image).",
    )
    channels: Literal["both", "amplitude", "slope"] = Field(
        "both", description="The scalar encoder sees the amplitude, the slope, or both."
    )
    stride: int = Field(4, ge=1, le=32, description="The scalar encoder takes one sample in this many.")
    encoder_bits: int = Field(
        64, ge=2, le=512, description="Each value gets this many bits, or the image this many levels."
    )
    encoder_active: pooler.EncoderActive = 14
    knee_mv: float = Field(0.14, gt=0, le=10, description="Amplitudes above this are compressed by asinh.")
    slope_knee_mv: float = Field(
        0.05, gt=0, le=10, description="Changes over 8 ms above this are compressed by asinh."
    )
    range_mv: float = Field(
        3.0, gt=0, le=50, description="Amplitudes are clipped here, and slopes at a third."
    )

    # Spatial pooler
    columns: pooler.Columns = 2048
    active_fraction: pooler.ActiveFraction = 0.125
    groups: int = Field(
        64,
        ge=1,
        le=384,
        description="The columns form this many groups along the beat, each competing on its own.",
    )
    field_samples: int = Field(
        12, ge=1, le=WIDTH, description="A group sees this many samples of the beat, at 2 ms a sample."
    )
    column_rows: int = Field(
        1, ge=1, description="With more than one row, the columns form a sheet over time and amplitude."
    )
    potential_radius: pooler.PotentialRadius = None
    potential_share: pooler.PotentialShare = 1.0
    wrap: bool = Field(False, description="A column's reach goes round the edges of the input.")
    inhibition: Literal["global", "local"] = Field(
        "global",
        description="A column competes with its whole group (global), or with its neighbours (local).",
    )
    stimulus_threshold: int = Field(
        0, ge=0, description="A column needs this much overlap with the input to win."
    )
    increment: pooler.Increment = 0.012
    decrement: pooler.Decrement = 0.009
    connected: pooler.Connected = 0.5
    initial: pooler.Initial = 0.5
    boost: pooler.Boost = 2.4
    top_columns: int = Field(
        0,
        ge=0,
        le=65536,
        description="A second pooler on top of the first has this many columns. With 0, there is none.",
    )
    top_rows: int = Field(1, ge=1, description="The second pooler's columns form this many rows.")
    top_active: int = Field(1, ge=1, description="This many of the second pooler's columns win.")
    passes: pooler.Passes = 1
    sample_beats: int = Field(
        4000, ge=16, description="Poolers and readouts learn from about this many enrolment beats."
    )
    background: pooler.Background = 1.0

    # Temporal memory
    cells: int = Field(
        0,
        ge=0,
        le=32,
        description="The temporal memory has this many cells per column. With 0, there is none.",
    )
    memory_steps: int = Field(
        32,
        ge=1,
        le=64,
        description="The memory steps through a beat in this many parts. With 1, it steps from beat to beat.",
    )
    memory_threshold: int | None = Field(
        None,
        ge=1,
        description="This many synapses activate a segment. With null, it is 2/3 of a step's active columns.",
    )
    memory_segments: int = Field(4, ge=1, le=255, description="A cell keeps at most this many segments.")
    memory_weight: float = Field(
        0.05, ge=0, le=1, description="The memory's cells give this share of a shard's score."
    )

    # Readout and combiner
    readout: ReadoutName = Field(
        "cosine", description="A code is matched to a subject by whitened cosine, or by naive Bayes."
    )
    shrinkage: float = Field(
        0.45,
        ge=0.01,
        le=1,
        description="The covariance that whitens codes is shrunk by this share. With 1, nothing is whitened.",
    )
    combiner: bool = Field(True, description="Re-rank the shards' shortlists with the combiner HTM.")
    combiner_columns: int = Field(
        2048, ge=2, le=MAX_WHITENED_COLUMNS, description="The combiner has this many columns."
    )
    combiner_groups: int = Field(
        64, ge=1, description="They form this many groups, each seeing one part of the shards' codes."
    )
    combiner_active_fraction: pooler.CombinerActiveFraction = 0.375
    combiner_rate: float = Field(
        0.25, ge=0, le=1, description="The combiner's increment and decrement are this share of the shards'."
    )
    combiner_weight: pooler.CombinerWeight = 0.4
    shortlist: int = Field(20, ge=4, le=1000, description="This many candidates are ranked for each probe.")

    # Decisions
    vote_beats: int = Field(5, ge=1, description="This many successive beats vote for `vote_top1`.")
    accept: Literal["shared", "personal"] = Field(
        "shared", description="Accept a claimed identity by one threshold for all, or by one per person."
    )
    calibration_beats: int = Field(
        3,
        ge=0,
        description="This many enrolment beats per subject are seen only by templates and thresholds.",
    )
    false_accept: float = Field(
        0.05, gt=0, lt=1, description="Thresholds are set for this share of false accepts on enrolment beats."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        pooler.require_multiple("columns", self.columns, "groups", self.groups)
        if self.combiner:
            pooler.require_multiple(
                "combiner_columns", self.combiner_columns, "combiner_groups", self.combiner_groups
            )
        pooler.require_multiple("columns", self.columns, "column_rows", self.column_rows)
        pooler.require_multiple("top_columns", self.top_columns, "top_rows", self.top_rows)
        if self.top_rows > 1 and self.column_rows == 1:
            raise ValueError("top_rows above 1 needs column_rows above 1")
        if self.encoder == "scalar":
            pooler.require_inactive_bits(self.encoder_active, self.encoder_bits)
        if self.encoder == "image" and self.extra_leads:
            raise ValueError("the image encoder takes no extra_leads")
        if self.balance and self.subjects is None:
            raise ValueError("balance needs subjects, the number to draw")
        if self.readout == "cosine" and self.output_columns > MAX_WHITENED_COLUMNS:
            raise ValueError(
                f"readout=cosine takes at most {MAX_WHITENED_COLUMNS} columns; use fewer, or readout=bayes"
            )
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


def describe_shard_region(settings: IdentifySettings, index: int) -> RegionConfig:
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


def describe_combiner_region(settings: IdentifySettings) -> RegionConfig:
    groups, bits = settings.combiner_groups, settings.output_columns * settings.shards
    config = replace(
        _describe_pooler(settings, settings.combiner_columns, settings.combiner_active_fraction, groups, -1),
        input_shape=(bits,),
        field_bits=math.ceil(bits / groups),
        increment=settings.combiner_rate * settings.increment,
        decrement=settings.combiner_rate * settings.decrement,
    )
    return RegionConfig((config,), settings.readout, settings.shrinkage, settings.engine)


def _describe_pooler(
    settings: IdentifySettings, columns: int, fraction: float, groups: int, index: int
) -> PoolerConfig:
    """All but the input. `index` is the shard's, or -1 for the combiner; each gets two seeds of its own."""
    seed = settings.seed * 4096 + 2 * (index + 1)
    return pooler.describe_grouped_pooler(settings, columns, fraction, groups, seed)


def _lay_out(columns: int, rows: int, sheet: bool) -> tuple[int, ...]:
    return (columns // rows, rows) if sheet else (columns,)
