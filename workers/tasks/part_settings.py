"""The settings by which a configuration names users' parts, and the record of the parts that it uses."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from workers.errors import UserError
from workers.plugins.parts import Baseline, Encoder, Part, Reader, TaskPart
from workers.plugins.registry import find_part, list_parts
from workers.tasks.interface import Settings

# The settings whose values can name parts, separated by commas.
NAMING_SETTINGS: dict[str, type[Part]] = {
    "own_baselines": Baseline,
    "model": Baseline,
    "encoder": Encoder,
    "views": Encoder,
}


class WithOwnBaselines(Settings):
    own_baselines: str | None = Field(
        None, description="These registered baselines are scored, as in 'knn,tree' or 'none'. Default: all."
    )

    def find_own_baselines(self, taken: Collection[str] = ()) -> list[Baseline]:
        """`taken` are the names of the task's built-in baselines, which a user's may not replace."""
        names = [name for name in split_names(self.own_baselines) if name != "none"]
        for name in names:
            if name in taken:
                raise UserError(f"'{name}' is a built-in baseline. Register yours under another name.")
        return [find_part(Baseline, name) for name in names]


class WithOwnEncoders(Settings):
    """Takes settings such as `bands.width`, which belong to the registered encoder `bands`.

    Name it last among a class's bases, since pydantic takes `model_config` from the last one.
    """

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="after")
    def _refuse_unknown(self) -> Self:
        for name in self.encoder_settings:
            if "." not in name:
                raise ValueError(f"there is no setting '{name}'")
        return self

    @property
    def encoder_settings(self) -> dict[str, Any]:
        """What `Encoder.bind` and `Encoder.read_parameters` take."""
        return self.model_extra or {}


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
