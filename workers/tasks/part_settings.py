"""The settings by which a configuration names users' parts, and the record of the parts that it uses."""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from workers.plugins.parts import Baseline, Encoder, Part, Reader, TaskPart
from workers.plugins.registry import list_parts
from workers.tasks.interface import Settings

HTM = "htm"  # The value of `model` that means the HTM.

# The settings whose values can name parts, separated by commas.
NAMING_SETTINGS: dict[str, type[Part]] = {
    "own_baselines": Baseline,
    "model": Baseline,
    "encoder": Encoder,
    "views": Encoder,
}


class PartSettings(Settings):
    """It also takes settings such as `bands.width`, which belong to the registered part `bands`.

    Name it last among a class's bases, since pydantic takes `model_config` from the last one.
    """

    model_config = ConfigDict(extra="allow")

    model: str = Field(
        HTM, description="Score htm, or in its place a baseline, such as lda or one that you registered."
    )
    model_params: str | None = Field(
        None, description="This sets further parameters of such a model, as in 'degree=2,coef0=1'."
    )
    own_baselines: str | None = Field(
        None, description="These registered baselines are scored, as in 'knn,tree' or 'none'. Default: all."
    )

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        for name in self.part_settings:
            if "." not in name:
                raise ValueError(f"there is no setting '{name}'")
        if self.further_parameters and self.model == HTM:
            raise ValueError("model_params is for comparison models; each of the HTM's has its own setting")
        return self

    @property
    def part_settings(self) -> dict[str, Any]:
        """What `Encoder.bind` and `read_parameters` take."""
        return self.model_extra or {}

    @property
    def further_parameters(self) -> dict[str, Any]:
        """What `model_params` says."""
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


def split_names(value: Any) -> list[str]:
    names = value.split(",") if isinstance(value, str) else []
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))


def find_used_parts(task: str, configurations: Iterable[Mapping[str, Any]]) -> list[Part]:
    """The registered parts that these settings name, the task if it is a user's, and every reader."""
    used: list[Part] = [part for name, part in list_parts(TaskPart).items() if name == task]
    used += list_parts(Reader).values()
    configurations = list(configurations)
    for setting, kind in NAMING_SETTINGS.items():
        named = {name for values in configurations for name in split_names(values.get(setting))}
        used += [part for name, part in list_parts(kind).items() if name in named]
    return list({part.key: part for part in used}.values())
