"""Checking values against a task's settings, with messages for people."""

from functools import cache
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, create_model

from orchestrator.spec.plan import Values
from workers.errors import UserError, suggest
from workers.plugins.parts import Encoder, TunablePart
from workers.plugins.registry import find_part, list_parts
from workers.tasks.interface import Settings, Task
from workers.tasks.part_settings import PartSettings

_PURPOSES = {"encoder": "This goes to the encoder {}.", "baseline": "With model={}, this goes to that model."}


def add_part_settings(model: type[BaseModel]) -> type[BaseModel]:
    """The model with a field for each setting of a registered encoder or baseline, if it takes those."""
    if not issubclass(model, PartSettings):
        return model
    settings = tuple(
        (f"{part.name}.{key}", default, repr(default), _PURPOSES[part.kind].format(part.name))
        for part in list_parts(TunablePart).values()
        for key, default in part.list_defaults().items()
    )
    return _add_fields(model, settings) if settings else model


@cache
def _add_fields(model: type[BaseModel], settings: tuple[tuple[str, Any, str, str], ...]) -> type[BaseModel]:
    """Each setting is a name, a default, its spelling and its purpose. The spelling tells 1 from 1.0."""
    fields: dict[str, Any] = {
        name: (type(default), Field(default, description=purpose)) for name, default, _, purpose in settings
    }
    return create_model(model.__name__, __base__=model, **fields)


def check_name(model: type[BaseModel], name: object, noun: str = "setting") -> None:
    names = add_part_settings(model).model_fields
    if _update_name(model, name) in names:
        return
    encoder, dot, _ = str(name).partition(".")
    if dot and issubclass(model, PartSettings) and encoder not in list_parts(TunablePart):
        find_part(Encoder, encoder)
    meant = [known for known in names if known.endswith(f".{name}")]
    hint = f"Did you mean '{meant[0]}'?" if meant else suggest(str(name), names)
    raise UserError(f"There is no {noun} '{name}'. {hint}")


def check_value(model: type[BaseModel], name: str, value: Any) -> Any:
    """Return one field's value in its proper type. Rules that span several fields are not applied."""
    name = _update_name(model, name)
    if name not in model.model_fields:
        model = add_part_settings(model)
    kinds = value_types(model, name)
    if isinstance(value, bool) and bool not in kinds:
        raise UserError(f"'{name}' cannot be {str(value).lower()}.")
    if kinds == {str} and isinstance(value, int | float):
        value = str(value)
    adapter = _adapter(model, name)
    try:
        return adapter.dump_python(adapter.validate_python(value), mode="json")
    except ValidationError as error:
        first = error.errors()[0]
        choices = [
            choice for choice in _leaves(model.model_fields[name].annotation) if isinstance(choice, str)
        ]
        hint = suggest(value.lower(), choices) if choices and isinstance(value, str) else ""
        hint = f" {hint}" if hint.endswith("?") else ""
        raise UserError(f"{_sentence(first['msg'])}, but is {value!r:.80}.{hint}") from error


def value_types(model: type[BaseModel], name: str) -> set[type]:
    """The types that a field takes, None aside."""
    name = _update_name(model, name)
    if name not in model.model_fields:
        model = add_part_settings(model)
    leaves = _leaves(model.model_fields[name].annotation)
    return {leaf if isinstance(leaf, type) else type(leaf) for leaf in leaves} - {type(None)}


def build_settings(task: Task[Any], values: Values) -> Settings:
    """Make a whole configuration, or raise UserError."""
    try:
        settings: Settings = task.settings.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].removeprefix("Value error, ").rstrip(".")
        field = f"{first['loc'][0]}: " if first["loc"] else ""
        raise UserError(f"{field}{problem}.") from error
    return settings


def _update_name(model: type[BaseModel], name: Any) -> Any:
    return model.old_names.get(name, name) if issubclass(model, Settings) else name


def _sentence(message: str) -> str:
    return message.removeprefix("Value error, ").replace("Input should", "It should", 1).rstrip(".")


def _leaves(annotation: Any) -> list[Any]:
    """The types and literal values inside unions."""
    if hasattr(annotation, "__metadata__"):
        return _leaves(get_args(annotation)[0])
    return [leaf for inner in get_args(annotation) for leaf in _leaves(inner)] or [annotation]


@cache
def _adapter(model: type[BaseModel], name: str) -> TypeAdapter[Any]:
    field = model.model_fields[name]
    kind: Any = Annotated[(field.annotation, *field.metadata)] if field.metadata else field.annotation
    return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False))
