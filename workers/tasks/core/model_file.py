"""The file of a saved model of any task: a kind, a version, a header with the settings, and arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from workers.ecg.leads import normalise_lead
from workers.ecg.recording import Recording
from workers.errors import UserError
from workers.files import Arrays, Bundle
from workers.plugins.parts import Encoder, TaskPart
from workers.plugins.registry import describe_changes
from workers.tasks import load_task
from workers.tasks.part_settings import find_used_parts
from workers.tasks.upgrades import VERSION, upgrade_record


class ModelHeader(BaseModel):
    """A subclass adds what else its model needs. It gives `settings` a type, or names its `task`."""

    model_config = ConfigDict(allow_inf_nan=False)

    settings: Any
    plugins: dict[str, str] = {}  # A hash of the code of each user's part that the model needs.


H = TypeVar("H", bound=ModelHeader)


@dataclass(frozen=True)
class ModelFormat(Generic[H]):
    kind: str
    header_type: type[H]
    remedy: str = "Train it again."  # What to do about a damaged file.

    def save(self, path: Path, header: H, arrays: Arrays) -> None:
        """If this fails, the file that was there is intact."""
        content = header.model_dump(mode="json")
        used = find_used_parts(content.get("task", ""), [content["settings"]])
        content["plugins"] = {part.key: part.code for part in used if isinstance(part, Encoder | TaskPart)}
        Bundle(self.kind, VERSION, content, arrays).save(path)

    def load(self, path: Path) -> tuple[H, Arrays]:
        bundle = Bundle.load(path, self.kind, VERSION)
        stored = dict(bundle.header)
        settings_type: Any = self.header_type.model_fields["settings"].annotation
        if settings_type is Any:
            settings_type = load_task(str(stored.get("task"))).settings
        try:
            values = stored.get("settings")
            upgraded = upgrade_record(settings_type, values) if isinstance(values, dict) else values
            stored["settings"] = settings_type.model_validate(upgraded)
            header = self.header_type.model_validate(stored)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"])) or "settings"
            raise self.refuse(path, f"{place}: {first['msg']}") from error
        if problems := describe_changes(header.plugins):
            raise UserError(f"{path} was trained with a plug-in. {' '.join(problems)}")
        return header, bundle.arrays

    def refuse(self, path: Path, problem: str) -> UserError:
        return UserError(f"{path} is damaged ({problem}). {self.remedy}")


def find_trained_lead(recording: Recording, trained: Sequence[str]) -> str | None:
    """Return this recording's name for the first of the trained leads that it has."""
    present = {normalise_lead(name): name for name in reversed(recording.leads)}
    return next((present[name] for name in map(normalise_lead, trained) if name in present), None)


def warn_of_training(trained: Sequence[str], synthetic: bool, used: str) -> list[str]:
    """Say if a model meets another lead than it learned from, or learned from synthetic data."""
    warnings = []
    if normalise_lead(used) not in map(normalise_lead, trained):
        warnings.append(
            f"The model was trained on lead '{trained[0]}', and this one is named '{used}'. "
            "If they are different leads, their beats will not match."
        )
    if synthetic:
        warnings.append("The model was trained on synthetic data.")
    return warnings
