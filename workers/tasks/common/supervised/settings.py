"""The settings that `classify` and `locate` share, and the HTMs that they describe."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from workers.htm.interface import PoolerConfig
from workers.tasks.common import pooler_settings as pooler
from workers.tasks.common.protocol_settings import ProtocolSettings
from workers.tasks.common.signal_settings import SignalChecks
from workers.tasks.interface import Settings
from workers.tasks.part_settings import WithOwnBaselines

HTM = "htm"

ProtocolName = Literal["inter-patient", "grouped", "random"]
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
    int, Field(ge=2, le=pooler.MAX_COLUMNS, description="The combiner has this many columns.")
]
Penalty = Annotated[
    float,
    Field(
        gt=0, le=100, description="The readouts pay this for large weights. Less lets them fit rare classes."
    ),
]

SUPERVISED_HEADINGS = {
    "Who trains and who tests": (*SPLIT_SETTINGS, "test_lead", "test_fs"),
    "Validation": (*FOLD_SETTINGS, "early_stop_folds"),
    "Encoder and spatial pooler": (
        *("encoder_bits", "encoder_active", "columns", "active_fraction", "groups", "field_values"),
        *("increment", "decrement", "connected", "initial", "boost", "passes", "background", "use_pooler"),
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


@dataclass(frozen=True)
class Problem:
    """What a model needs to know of its examples."""

    classes: int
    channels: int = 0  # how many waves lie end to end in a row; 0 if it holds features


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


class SupervisedSettings(ModelParameters, ProtocolSettings, WithOwnBaselines):
    version_1_defaults: ClassVar[dict[str, Any]] = {
        "fixed_halves": True,
        "always_train_share": None,
        "early_stop_folds": None,
        "signal_checks": False,
    }

    signal_checks: SignalChecks = True

    # Who trains and who tests
    protocol: ProtocolName = Field(
        "inter-patient",
        description="grouped splits by subject, and random by beat, which is leaky. "
        "inter-patient uses DS1 and DS2 on MIT-BIH, and is grouped on other data.",
    )
    test_share: float = Field(
        0.3, gt=0, lt=1, description="This share of the subjects or beats is tested, unless DS2 is."
    )
    split_seed: int = Field(
        0, ge=0, lt=2**31, description="Another number draws the sides afresh, and halves MIT-BIH anew."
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
        description="A subject with more than this share of an ectopic class is never held out, since no "
        "other could teach it. With null, everyone is.",
    )
    early_stop_folds: int | None = Field(
        2, ge=1, description="A search may stop a weak trial after this many folds. With null, it stops none."
    )

    # Model
    model: str = Field(HTM, description="Score htm, a comparison model such as random_forest, or a plug-in.")
    model_params: str | None = Field(
        None, description="This sets further parameters of a comparison model, as in 'degree=2,coef0=1'."
    )
    rebalance: Rebalancing = Field("none", description="This evens out the classes' sizes for training.")

    # Encoder and spatial pooler
    encoder_bits: int = Field(32, ge=2, le=512, description="Each feature is encoded in this many bits.")
    encoder_active: pooler.EncoderActive = 10
    columns: pooler.Columns = 512
    active_fraction: pooler.ActiveFraction = 0.125
    groups: Groups = 32
    field_values: FieldValues = 2
    increment: pooler.Increment = 0.05
    decrement: pooler.Decrement = 0.02
    connected: pooler.Connected = 0.5
    initial: pooler.Initial = 0.5
    boost: pooler.Boost = 0.5
    passes: pooler.Passes = 1
    background: pooler.Background = 0.5
    use_pooler: bool = Field(
        True, description="With false, the readouts see the encoder's bits, and there is no combiner."
    )

    # Readout and combiner
    penalty: Penalty = 0.015
    combiner: bool = Field(True, description="Merge the shards with the combiner HTM.")
    combiner_columns: CombinerColumns = 512
    combiner_active_fraction: pooler.CombinerActiveFraction = 0.125
    combiner_field: float = Field(
        1.0, gt=0, le=1024, description="Each of the combiner's groups sees this many groups of the shards."
    )
    combiner_weight: pooler.CombinerWeight = 0.3

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        pooler.require_multiple("columns", self.columns, "groups", self.groups)
        if self.has_combiner:
            pooler.require_multiple("combiner_columns", self.combiner_columns, "groups", self.groups)
        pooler.require_inactive_bits(self.encoder_active, self.encoder_bits)
        if self.further_parameters and self.model == HTM:
            raise ValueError("model_params is for comparison models; each of the HTM's has its own setting")
        return self

    @property
    def has_combiner(self) -> bool:
        return self.combiner and self.use_pooler

    @property
    def class_names(self) -> Sequence[str]:
        """The classes that are learned and averaged. Each task names its own."""
        raise NotImplementedError

    @property
    def problem(self) -> Problem:
        return Problem(len(self.class_names))

    @property
    def model_parameters(self) -> dict[str, Any]:
        names = ModelParameters.model_fields.keys() - Settings.model_fields.keys()
        return self.model_dump(include=names, exclude_none=True) | {"random_state": self.seed}

    @property
    def further_parameters(self) -> dict[str, Any]:
        parameters = {}
        for assignment in filter(str.strip, re.split(r",(?=\s*\w+\s*=)", self.model_params or "")):
            name, _, text = (part.strip() for part in assignment.partition("="))
            if not text:
                raise ValueError(f"model_params must read like 'degree=2,coef0=1', not '{assignment}'")
            parameters[name] = _read_value(text)
        return parameters


def _read_value(text: str) -> Any:
    try:
        return ast.literal_eval({"true": "True", "false": "False", "null": "None"}.get(text, text))
    except (ValueError, TypeError, SyntaxError, RecursionError):
        return text


def describe_shard_pooler(settings: SupervisedSettings, index: int) -> PoolerConfig:
    """Its input holds each group's values in turn."""
    field = settings.field_values * settings.encoder_bits
    config = pooler.describe_grouped_pooler(
        settings, settings.columns, settings.active_fraction, settings.groups, _seed(settings) + index + 1
    )
    return replace(config, input_shape=(settings.groups * field,), field_bits=field, field_step=field)


def describe_combiner_pooler(settings: SupervisedSettings) -> PoolerConfig:
    bits = settings.columns * settings.shards
    config = pooler.describe_grouped_pooler(
        settings,
        settings.combiner_columns,
        settings.combiner_active_fraction,
        settings.groups,
        _seed(settings),
    )
    field = min(bits, max(1, round(settings.combiner_field * bits / settings.groups)))
    return replace(config, input_shape=(bits,), field_bits=field)


def _seed(settings: SupervisedSettings) -> int:
    """Return the combiner's seed. The gap to the next configuration's leaves one for each shard."""
    return settings.seed * 2048
