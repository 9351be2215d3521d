"""The settings of a classifier, and the HTMs that they describe."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from workers.htm.interface import PoolerConfig
from workers.tasks.core import pooler_settings as common
from workers.tasks.core.settings import CoreSettings
from workers.tasks.interface import Settings

SCALAR = "scalar"  # The built-in encoder, which makes a run of bits of each of the task's features.

Protocols = Annotated[
    Literal["inter-patient", "grouped", "random"],
    Field(
        description="grouped splits by subject, and random by example, which is leaky. "
        "inter-patient uses DS1 and DS2 on MIT-BIH, and is grouped on other data."
    ),
]
Rebalancing = Literal["none", "undersample", "smote", "adasyn", "weights"]

SPLIT_SETTINGS = ("protocol", "test_share", "split_seed", "fixed_halves", "leave_out")
FOLD_SETTINGS = ("folds", "scored_folds", "always_train_share")


Groups = Annotated[
    int,
    Field(ge=1, le=1024, description="A pooler's columns form this many groups, which compete separately."),
]
FieldValues = Annotated[
    int, Field(ge=1, le=1024, description="Each group of columns sees this many features.")
]
CombinerColumns = Annotated[
    int, Field(ge=2, le=common.MAX_COLUMNS, description="The combiner has this many columns.")
]
Penalty = Annotated[
    float,
    Field(
        gt=0, le=100, description="The readouts pay this for large weights. Less lets them fit rare classes."
    ),
]

CLASSIFIER_HEADINGS = {
    "Who trains and who tests": (*SPLIT_SETTINGS, "test_lead", "test_fs"),
    "Validation": (*FOLD_SETTINGS, "early_stop_folds"),
    "Encoder and spatial pooler": (
        *(
            "encoder",
            "encoder_bits",
            "encoder_active",
            "columns",
            "active_fraction",
            "groups",
            "field_values",
        ),
        *("increment", "decrement", "connected", "initial", "boost", "passes", "background", "pooler"),
    ),
    "Readout and combiner": (
        *("penalty", "combiner", "combiner_columns", "combiner_active_fraction"),
        *("combiner_field", "combiner_weight"),
    ),
    "Comparison models (with null, a model keeps its own default)": (
        *("n_estimators", "max_depth", "min_samples_leaf", "C", "gamma", "kernel"),
        *("hidden_layers", "hidden_units", "epochs", "learning_rate", "batch_size"),
        *("clusters", "fuzziness", "cloud_degrees", "model_params", "own_baselines"),
    ),
}


class ModelParameters(Settings):
    """Each goes to whichever comparison model has a parameter of its name. None keeps the model's default."""

    n_estimators: int | None = Field(
        None, ge=1, le=10_000, description="The random forest has this many trees."
    )
    max_depth: int | None = Field(None, ge=1, description="Its trees grow at most this deep.")
    min_samples_leaf: int | None = Field(None, ge=1, description="A leaf holds at least this many examples.")
    C: float | None = Field(None, gt=0, description="The SVM pays this price for an error.")
    gamma: float | None = Field(None, gt=0, description="A higher value narrows the SVM's kernel.")
    kernel: Literal["rbf", "linear", "poly", "sigmoid"] | None = Field(
        None, description="The SVM uses this kernel."
    )
    hidden_layers: int | None = Field(
        None, ge=1, le=32, description="A dense network has this many hidden layers."
    )
    hidden_units: int | None = Field(None, ge=2, le=4096, description="A network's layers are this wide.")
    epochs: int | None = Field(
        None, ge=1, le=10_000, description="A network goes over the examples this often."
    )
    learning_rate: float | None = Field(
        None, gt=0, le=1, description="A network learns at this rate, with Adam."
    )
    batch_size: int | None = Field(None, ge=2, description="A network learns from this many examples a step.")
    clusters: int | None = Field(
        None, ge=1, le=100, description="Takagi-Sugeno has this many rules per class."
    )
    fuzziness: float | None = Field(None, gt=1, le=10, description="Its fuzzy c-means uses this exponent.")
    cloud_degrees: float | None = Field(
        None, gt=0, le=180, description="A new cloud of ALMMo-0 spans this angle."
    )


class ClassifierSettings(ModelParameters, CoreSettings):
    headings: ClassVar[dict[str, tuple[str, ...]]] = CLASSIFIER_HEADINGS
    main_settings: ClassVar[tuple[str, ...]] = (
        *("model", "protocol", "test_share", "folds", "split_seed", "lead", "rebalance", "encoder"),
        *("columns", "active_fraction", "groups", "boost", "pooler", "penalty", "combiner", "shards", "seed"),
    )
    old_names: ClassVar[dict[str, str]] = {"use_pooler": "pooler"}
    version_1_defaults: ClassVar[dict[str, Any]] = {
        "fixed_halves": True,
        "always_train_share": None,
        "early_stop_folds": None,
    }
    version_2_defaults: ClassVar[dict[str, Any]] = {"initial": 0.5}

    # Who trains and who tests
    protocol: Protocols = "grouped"
    test_share: float = Field(
        0.3, gt=0, lt=1, description="This share of the subjects or beats is tested, unless DS2 is."
    )
    fixed_halves: bool = Field(False, description="Keep MIT-BIH's DS1 and DS2, whatever `split_seed` is.")

    # Validation
    folds: int = Field(
        4, ge=2, le=100, description="The training side is cut into this many parts to measure the objective."
    )
    scored_folds: int | None = Field(
        None,
        ge=1,
        description="Hold out only this many of those parts, to save time. With null, hold out all.",
    )
    always_train_share: float | None = Field(
        0.75,
        ge=0.5,
        lt=1,
        description="A subject with more than this share of a rare class is never held out, since no "
        "other could teach it. With null, everyone is.",
    )
    early_stop_folds: int | None = Field(
        2, ge=1, description="A search may stop a weak trial after this many folds. With null, it stops none."
    )

    # Model
    rebalance: Rebalancing = Field("none", description="This evens out the classes' sizes for training.")

    # Encoder and spatial pooler
    encoder: str = Field(
        SCALAR, description="scalar encodes the task's own features. A plug-in measures the signal instead."
    )
    encoder_bits: int = Field(32, ge=2, le=512, description="Each feature is encoded in this many bits.")
    encoder_active: common.EncoderActive = 10
    columns: common.Columns = 512
    active_fraction: common.ActiveFraction = 0.125
    groups: Groups = 32
    field_values: FieldValues = 2
    increment: common.Increment = 0.05
    decrement: common.Decrement = 0.02
    connected: common.Connected = 0.5
    initial: common.Initial = None
    boost: common.Boost = 0.5
    passes: common.Passes = 1
    background: common.Background = 0.5
    pooler: bool = Field(
        True, description="With false, the readouts see the encoder's bits, and there is no combiner."
    )

    # Readout and combiner
    penalty: Penalty = 0.015
    combiner: bool = Field(True, description="Merge the shards with the combiner HTM.")
    combiner_columns: CombinerColumns = 512
    combiner_active_fraction: common.CombinerActiveFraction = 0.125
    combiner_field: float = Field(
        1.0, gt=0, le=1024, description="Each of the combiner's groups sees this many groups of the shards."
    )
    combiner_weight: common.CombinerWeight = 0.3

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        common.require_multiple("columns", self.columns, "groups", self.groups)
        if self.has_combiner:
            common.require_multiple("combiner_columns", self.combiner_columns, "groups", self.groups)
        common.require_inactive_bits(self.encoder_active, self.encoder_bits)
        return self

    @property
    def has_combiner(self) -> bool:
        return self.combiner and self.pooler

    @property
    def model_parameters(self) -> dict[str, Any]:
        names = ModelParameters.model_fields.keys() - Settings.model_fields.keys()
        return self.model_dump(include=names, exclude_none=True) | {"random_state": self.seed}


def describe_shard_pooler(settings: ClassifierSettings, index: int) -> PoolerConfig:
    """Its input holds each group's values in turn."""
    field = settings.field_values * settings.encoder_bits
    config = common.describe_grouped_pooler(
        settings, settings.columns, settings.active_fraction, settings.groups, _seed(settings) + index + 1
    )
    return replace(config, input_shape=(settings.groups * field,), field_bits=field, field_step=field)


def describe_combiner_pooler(settings: ClassifierSettings) -> PoolerConfig:
    bits = settings.columns * settings.shards
    config = common.describe_grouped_pooler(
        settings,
        settings.combiner_columns,
        settings.combiner_active_fraction,
        settings.groups,
        _seed(settings),
    )
    field = min(bits, max(1, round(settings.combiner_field * bits / settings.groups)))
    return replace(config, input_shape=(bits,), field_bits=field)


def _seed(settings: ClassifierSettings) -> int:
    """Return the combiner's seed. The gap to the next configuration's leaves one for each shard."""
    return settings.seed * 2048
