"""The settings of identification."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from workers.ecg.beats.cut import WIDTH
from workers.htm.readout import ReadoutName
from workers.tasks.core import pooler_settings as common
from workers.tasks.core.settings import CoreSettings
from workers.tasks.part_settings import split_names

ProtocolName = Literal["pooled", "cross-record", "cross-day"]

MAX_WHITENED_COLUMNS = 8192  # the covariance grows with the square


class IdentifySettings(CoreSettings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = {
        "Most important": ("protocol", "subjects", "lead", "views", "shards", "columns", "active_fraction"),
        "Who takes part": (
            *("subset", "balance", "strangers", "split_seed", "leave_out"),
            *("test_protocol", "test_lead", "test_fs"),
        ),
        "Baselines": ("baseline_subjects",),
        "Beats": (
            *("extra_leads", "filter", "low_hz", "high_hz", "window_seconds", "window_overlap"),
            *("copies", "stretch", "drift_mv", "enrol_copies", "shuffle"),
        ),
        "Encoder": (
            *("encoder", "channels", "stride", "encoder_bits", "encoder_active"),
            *("knee_mv", "slope_knee_mv", "range_mv"),
        ),
        "Discriminant views": (
            *("view_rank", "view_columns", "view_groups", "view_values", "view_shrinkage", "view_beats"),
            "direct_weight",
        ),
        "Spatial pooler": (
            *("groups", "field_samples", "column_rows", "potential_radius", "potential_share", "wrap"),
            *("inhibition", "stimulus_threshold", "top_columns", "top_rows", "top_active", "pooler"),
        ),
        "Learning": (
            *("passes", "sample_beats", "background"),
            *("increment", "decrement", "connected", "initial", "boost"),
        ),
        "Temporal memory": ("cells", "memory_steps", "memory_threshold", "memory_segments", "memory_weight"),
        "Readout": ("readout", "readout_rank", "shrinkage", "shortlist"),
        "Combiner": (
            *("combiner", "combiner_columns", "combiner_groups", "combiner_active_fraction"),
            *("combiner_rate", "combiner_weight", "combiner_shapes"),
        ),
        "Decisions": ("vote_beats", "accept", "calibration_beats", "false_accept", "margin", "caution"),
    }
    main_settings: ClassVar[tuple[str, ...]] = (
        *(
            "model",
            "protocol",
            "subjects",
            "strangers",
            "split_seed",
            "lead",
            "extra_leads",
            "window_seconds",
        ),
        *("encoder", "views", "columns", "active_fraction", "passes", "boost", "pooler", "cells"),
        *("combiner", "false_accept", "shards", "seed"),
    )
    old_names: ClassVar[dict[str, str]] = {"shuffle_beats": "shuffle"}
    version_1_defaults: ClassVar[dict[str, Any]] = {
        "views": "waveform",
        "columns": 2048,
        "readout_rank": 0,
        "combiner_columns": 2048,
        "combiner_active_fraction": 0.375,
        "combiner_rate": 0.25,
        "combiner_shapes": 1,
        "direct_weight": 1.0,
        "enrol_copies": True,
        "margin": 0.0,
        "caution": 0.0,
    }
    version_2_defaults: ClassVar[dict[str, Any]] = {
        "initial": 0.5,
        "baseline_subjects": 2500,
        "fixed_in_grid": False,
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

    baseline_subjects: int | None = Field(
        None,
        ge=2,
        description="The baselines are scored on the probes of about this many subjects at most. "
        "With null, on everyone in a gallery of up to 10,000, and else on 2,500.",
    )
    fixed_in_grid: bool = Field(True, description="The tuned baselines may also choose to be the fixed ones.")

    test_protocol: ProtocolName | None = Field(
        None, description="This protocol divides --test-data. With null, it is `protocol`."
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
    enrol_copies: bool = Field(
        False, description="The copies also go into each person's templates, which takes twice as long."
    )
    shuffle: bool = Field(
        False, description="The HTM gets a recording's beats in random order, to show whether order matters."
    )

    # Encoder
    encoder: str = Field(
        "scalar",
        description="Use scalar (a run of bits per value), image (a pixel per sample), or a plug-in.",
    )
    channels: Literal["both", "amplitude", "slope"] = Field(
        "both", description="The scalar encoder sees the amplitude, the slope, or both."
    )
    stride: int = Field(4, ge=1, le=32, description="The scalar encoder takes one sample in this many.")
    encoder_bits: int = Field(
        64, ge=2, le=512, description="Each value gets this many bits, or the image this many levels."
    )
    encoder_active: common.EncoderActive = 14
    knee_mv: float = Field(0.14, gt=0, le=10, description="Amplitudes above this are compressed by asinh.")
    slope_knee_mv: float = Field(
        0.05, gt=0, le=10, description="Changes over 8 ms above this are compressed by asinh."
    )
    range_mv: float = Field(
        3.0, gt=0, le=50, description="Amplitudes are clipped here, and slopes at a third."
    )

    # Views
    views: str = Field(
        "waveform,discriminant,sample_discriminant",
        description="Each shard sees a beat in these ways, with a pooler for each. Separate them by commas.",
    )
    view_rank: int = Field(48, ge=1, le=512, description="A discriminant view keeps this many directions.")
    view_columns: int = Field(
        1024, ge=2, le=MAX_WHITENED_COLUMNS, description="A discriminant view's pooler has this many columns."
    )
    view_groups: int = Field(64, ge=1, le=512, description="They form this many groups that compete apart.")
    view_values: int = Field(2, ge=1, le=16, description="Each group sees this many mixes of the directions.")
    view_shrinkage: float = Field(
        1e-10, ge=1e-12, le=1, description="A discriminant adds this share of the mean variance to each one."
    )
    view_beats: int = Field(
        20_000, ge=16, description="The discriminants are learned from about this many enrolment beats."
    )
    direct_weight: float = Field(
        0.5, gt=0, le=100, description="The waveform view counts this much beside each discriminant view."
    )

    # Spatial pooler
    columns: common.Columns = Field(1024, description="The waveform view's pooler has this many columns.")
    active_fraction: common.ActiveFraction = 0.125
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
    potential_radius: common.PotentialRadius = None
    potential_share: common.PotentialShare = 1.0
    wrap: bool = Field(False, description="A column's reach goes round the edges of the input.")
    inhibition: Literal["global", "local"] = Field(
        "global",
        description="A column competes with its whole group (global), or with its neighbours (local).",
    )
    stimulus_threshold: int = Field(
        0, ge=0, description="A column needs this much overlap with the input to win."
    )
    increment: common.Increment = 0.012
    decrement: common.Decrement = 0.009
    connected: common.Connected = 0.5
    initial: common.Initial = None
    boost: common.Boost = 2.4
    top_columns: int = Field(
        0,
        ge=0,
        le=65536,
        description="A second pooler on top of the first has this many columns. With 0, there is none.",
    )
    top_rows: int = Field(1, ge=1, description="The second pooler's columns form this many rows.")
    top_active: int = Field(1, ge=1, description="This many of the second pooler's columns win.")
    pooler: bool = Field(True, description="With false, the readouts get the encoders' bits directly.")
    passes: common.Passes = 1
    sample_beats: int = Field(
        4000, ge=16, description="Poolers and readouts learn from about this many enrolment beats."
    )
    background: common.Background = 1.0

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
    readout_rank: int = Field(
        128, ge=0, le=1024, description="The cosine is taken in this many dimensions. With 0, it is in all."
    )
    shrinkage: float = Field(
        0.45,
        ge=0.01,
        le=1,
        description="The covariance that whitens codes is shrunk by this share. With 1, nothing is whitened.",
    )
    combiner: bool = Field(True, description="Re-rank the shards' shortlists with the combiner HTM.")
    combiner_columns: int = Field(
        1024, ge=2, le=MAX_WHITENED_COLUMNS, description="The combiner has this many columns."
    )
    combiner_groups: int = Field(
        64, ge=1, description="They form this many groups, each seeing one part of the shards' codes."
    )
    combiner_active_fraction: common.CombinerActiveFraction = 0.25
    combiner_rate: float = Field(
        1.0, ge=0, le=1, description="The combiner's increment and decrement are this share of the shards'."
    )
    combiner_weight: common.CombinerWeight = 0.4
    combiner_shapes: int = Field(
        2,
        ge=1,
        le=16,
        description="The combiner keeps this many shapes of each person's beats. It needs a readout_rank.",
    )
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
    margin: float = Field(
        0.75,
        ge=0,
        le=1,
        description="The best score less this share of the runner-up's decides on 'unknown'.",
    )
    caution: float = Field(
        1.5,
        ge=0,
        le=5,
        description="The threshold for 'unknown' aims this many standard errors under false_accept.",
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        common.require_multiple("columns", self.columns, "groups", self.groups)
        if self.combiner:
            common.require_multiple(
                "combiner_columns", self.combiner_columns, "combiner_groups", self.combiner_groups
            )
        common.require_multiple("columns", self.columns, "column_rows", self.column_rows)
        common.require_multiple("top_columns", self.top_columns, "top_rows", self.top_rows)
        common.require_multiple("view_columns", self.view_columns, "view_groups", self.view_groups)
        if not self.view_names:
            raise ValueError(f"views must name at least one view, such as waveform; got '{self.views}'")
        if not self.pooler and (self.combiner or self.cells):
            raise ValueError(
                "pooler=false needs combiner=false and cells=0, since both take a pooler's columns"
            )
        if self.top_rows > 1 and self.column_rows == 1:
            raise ValueError("top_rows above 1 needs column_rows above 1")
        if self.encoder != "image":
            common.require_inactive_bits(self.encoder_active, self.encoder_bits)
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
    def view_names(self) -> list[str]:
        return split_names(self.views)
