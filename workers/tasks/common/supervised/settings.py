"""The settings that `classify` and `locate` share, and the HTMs that they describe."""

import ast
import re
from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from workers.htm.interface import PoolerConfig
from workers.tasks.interface import Settings

HTM = "htm"

ProtocolName = Literal["inter-patient", "grouped", "random"]
Rebalancing = Literal["none", "undersample", "smote", "adasyn", "weights"]

SPLIT_SETTINGS = ("protocol", "test_share", "split_seed")


class ModelParameters(Settings):
    """Each goes to whichever comparison model has a parameter of its name. None keeps the model's default."""

    n_estimators: int | None = Field(None, ge=1, le=10_000, description="Trees of the random forest.")
    max_depth: int | None = Field(None, ge=1, description="Depth of those trees.")
    min_samples_leaf: int | None = Field(None, ge=1, description="The fewest examples in a leaf.")
    C: float | None = Field(None, gt=0, description="The SVM's price of an error.")
    gamma: float | None = Field(None, gt=0, description="Of the SVM's kernel: higher is narrower.")
    kernel: Literal["rbf", "linear", "poly", "sigmoid"] | None = Field(None, description="The SVM's kernel.")
    hidden_layers: int | None = Field(None, ge=1, le=32, description="Of the dense networks.")
    hidden_units: int | None = Field(None, ge=2, le=4096, description="The width of any network.")
    epochs: int | None = Field(None, ge=1, le=10_000, description="A network's passes over the examples.")
    learning_rate: float | None = Field(None, gt=0, le=1, description="Of Adam.")
    batch_size: int | None = Field(None, ge=2, description="Examples per step of Adam.")
    clusters: int | None = Field(None, ge=1, le=100, description="Rules per class of Takagi-Sugeno.")
    fuzziness: float | None = Field(None, gt=1, le=10, description="The exponent of its fuzzy c-means.")
    cloud_degrees: float | None = Field(None, gt=0, le=180, description="The reach of a new ALMMo-0 cloud.")


class SupervisedSettings(ModelParameters):
    # Who trains and who tests
    protocol: ProtocolName = Field(
        "inter-patient",
        description="inter-patient: DS1 and DS2 on MIT-BIH, else grouped. grouped: by subject. "
        "random: by beat, which is leaky.",
    )
    test_share: float = Field(0.3, gt=0, lt=1, description="Of the subjects or beats, unless DS2 tests.")
    split_seed: int = Field(0, ge=0, lt=2**31, description="Seed of that draw. `seed` does not move it.")
    folds: int = Field(4, ge=2, le=100, description="Parts of the training side, for the objective.")
    scored_folds: int | None = Field(
        None, ge=1, description="Hold out only so many of those parts, to save time. Default: each in turn."
    )

    # Model
    model: str = Field(HTM, description="htm, a comparison model such as random_forest, or a plug-in.")
    model_params: str | None = Field(
        None, description="Further parameters of a comparison model, as in 'degree=2,coef0=1'."
    )
    rebalance: Rebalancing = Field("none", description="How the classes' sizes are evened out for training.")

    # Encoder and spatial pooler
    encoder_bits: int = Field(32, ge=2, le=512, description="Bits per value.")
    encoder_active: int = Field(10, ge=1, le=511, description="Bits that are on per value.")
    columns: int = Field(512, ge=2, le=65536, description="Columns of each shard's pooler.")
    active_fraction: float = Field(0.125, gt=0, le=0.5, description="The share of columns that win.")
    groups: int = Field(32, ge=1, le=1024, description="Groups of columns, each competing on its own.")
    field_values: int = Field(2, ge=1, le=1024, description="How many values a group sees.")
    increment: float = Field(0.05, ge=0, le=1, description="What a winner's active synapses gain.")
    decrement: float = Field(0.02, ge=0, le=1, description="What its inactive synapses lose.")
    connected: float = Field(0.5, gt=0, lt=1, description="The permanence from which a synapse counts.")
    initial: float = Field(0.5, ge=0, le=1, description="First permanences lie within 0.1 of this.")
    boost: float = Field(0.5, ge=0, le=100, description="How strongly rarely active columns are favoured.")
    passes: int = Field(
        1, ge=0, le=10_000, description="Passes of the poolers over the examples. 0: no learning."
    )
    background: float = Field(
        0.5, ge=0, le=1, description="The share of other shards' examples that a shard sees."
    )

    # Readout and combiner
    penalty: float = Field(0.015, gt=0, le=100, description="On the squared weights of the softmax readouts.")
    combiner: bool = Field(True, description="Merge the shards with the combiner HTM.")
    combiner_columns: int = Field(512, ge=2, le=65536, description="The combiner's columns.")
    combiner_active_fraction: float = Field(0.125, gt=0, le=0.5, description="The share of them that win.")
    combiner_field: float = Field(
        1.0, gt=0, le=1024, description="How many groups of the shards a group sees."
    )
    combiner_weight: float = Field(0.3, ge=0, le=1, description="The share of the final score that it gives.")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for name in ("columns", "combiner_columns") if self.combiner else ("columns",):
            if getattr(self, name) % self.groups:
                raise ValueError(
                    f"{name} ({getattr(self, name)}) must be a multiple of groups ({self.groups})"
                )
        if self.encoder_active >= self.encoder_bits:
            raise ValueError(
                f"encoder_active ({self.encoder_active}) must be below encoder_bits ({self.encoder_bits})"
            )
        if self.further_parameters and self.model == HTM:
            raise ValueError("model_params is for comparison models; each of the HTM's has its own setting")
        return self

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


def describe_shard(settings: SupervisedSettings, index: int) -> PoolerConfig:
    """Its input holds each group's values in turn."""
    field = settings.field_values * settings.encoder_bits
    pooler = _describe_pooler(settings, settings.columns, settings.active_fraction, index)
    return replace(pooler, input_shape=(settings.groups * field,), field_bits=field, field_step=field)


def describe_combiner(settings: SupervisedSettings) -> PoolerConfig:
    bits = settings.columns * settings.shards
    pooler = _describe_pooler(settings, settings.combiner_columns, settings.combiner_active_fraction, -1)
    field = min(bits, max(1, round(settings.combiner_field * bits / settings.groups)))
    return replace(pooler, input_shape=(bits,), field_bits=field)


def _describe_pooler(settings: SupervisedSettings, columns: int, fraction: float, index: int) -> PoolerConfig:
    return PoolerConfig(
        input_shape=(),
        column_shape=(columns,),
        active=settings.groups * max(1, round(fraction * columns / settings.groups)),
        groups=settings.groups,
        boost_strength=settings.boost,
        seed=settings.seed * 2048 + index + 1,
        **settings.model_dump(include={"increment", "decrement", "connected", "initial"}),
    )
