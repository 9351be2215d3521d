"""The kinds of part that a user can register."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from workers.errors import UserError, suggest
from workers.plugins.code_hash import CodeHasher
from workers.plugins.exits import forbid_exit, locate_in_users_code

VALUES, SIGNAL = "values", "signal"  # What a baseline may ask for as its inputs.
SETTING_TYPES = (bool, int, float, str)  # A part's parameter of one of these types is a setting.

_NAME = r"[A-Za-z][\w-]{0,39}"


@contextmanager
def explain_plugin_failure(what: str) -> Iterator[None]:
    """Turn an error of the user's code into a UserError that names `what`, and the user's last line in it."""
    with forbid_exit(what):
        try:
            yield
        except Exception as error:
            cause = str(error) if isinstance(error, UserError) else f"{type(error).__name__}: {error}"
            raise UserError(f"{what} failed{locate_in_users_code(error)}: {cause}") from error


@dataclass
class Part:
    kind: ClassVar[str]
    name: str
    # The installed package that offers the part, if one does.
    package: str = field(default="", kw_only=True)
    # Set on a part that came from another process, whose source is not here to be hashed.
    sent_code: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not re.fullmatch(_NAME, self.name):
            raise UserError(
                f"Name the {self.kind} with up to 40 letters, digits, '_' and '-', a letter first; "
                f"not {self.name!r:.60}."
            )
        self._hasher = CodeHasher(self.package)

    @property
    def key(self) -> str:
        """How a run's record names the part, such as "encoder:bands"."""
        return f"{self.kind}:{self.name}"

    @property
    def code(self) -> str:
        """A hash of the part's code and parameters as they are now. It takes about a millisecond."""
        if self.sent_code:
            return self.sent_code
        return self._hasher.hash(self._list_contents())

    def _list_contents(self) -> tuple[Any, ...]:
        common = ("name", "package", "sent_code", "_hasher")
        return tuple(value for name, value in vars(self).items() if name not in common)


@dataclass
class TunablePart(Part):
    """A part whose parameter `width` is the setting `NAME.width`."""

    def list_defaults(self) -> dict[str, Any]:
        raise NotImplementedError

    def read_changes(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of its parameters that these settings give."""
        prefix, defaults = f"{self.name}.", self.list_defaults()
        given = {key.removeprefix(prefix): value for key, value in settings.items() if key.startswith(prefix)}
        for key in given.keys() - defaults.keys():
            hint = suggest(key, defaults) if defaults else "It has none."
            raise UserError(f"The {self.kind} '{self.name}' has no setting '{key}'. {hint}")
        return given


@dataclass
class Baseline(TunablePart):
    """Its settings count where `model` puts it in the HTM's place."""

    kind = "baseline"
    estimator: Any
    grid: dict[str, Sequence[Any]] = field(default_factory=dict)
    inputs: str = VALUES

    def list_defaults(self) -> dict[str, Any]:
        parameters = self.estimator.get_params()
        return {key: value for key, value in parameters.items() if type(value) in SETTING_TYPES}

    def _list_contents(self) -> tuple[Any, ...]:
        """What is not used stays out of the hash, which recorded sweeps know the part by."""
        is_plain = not self.grid and self.inputs == VALUES
        return (self.estimator,) if is_plain else super()._list_contents()

    def build(self) -> Any:
        """Return an unfitted copy. Where it leaves `random_state` open, that is 0, so that a run repeats."""
        from sklearn.base import clone

        estimator = clone(self.estimator)
        for key, value in estimator.get_params().items():
            if key.rpartition("__")[2] == "random_state" and value is None:
                estimator.set_params(**{key: 0})
        return estimator


@dataclass
class Encoder(TunablePart):
    """It serves as the encoder or as a view."""

    kind = "encoder"
    measure: Callable[..., Any]
    defaults: dict[str, Any]
    discriminant: bool = False

    def list_defaults(self) -> dict[str, Any]:
        return self.defaults

    def read_parameters(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Return the value of each parameter: the one among these settings, or else its default."""
        return self.defaults | self.read_changes(settings)

    def bind(self, settings: Mapping[str, Any]) -> Callable[[Any], Any]:
        """Return a function from beats (rows, leads, samples) to float32 values (rows, steps, channels)."""
        return partial(self._measure_checked, self.read_parameters(settings))

    def _measure_checked(self, parameters: dict[str, Any], waves: Any) -> Any:
        import numpy as np

        with explain_plugin_failure(f"The encoder '{self.name}'"):
            # It gets a copy, since the other views and the baselines read the same beats.
            values = np.asarray(self.measure(waves.copy(), **parameters), dtype=np.float32)
        if values.ndim not in (2, 3) or len(values) != len(waves) or 0 in values.shape[1:]:
            raise UserError(
                f"The encoder '{self.name}' should return (beats, steps) or (beats, steps, channels). "
                f"For beats of shape {waves.shape} it returned {values.shape}."
            )
        if not np.isfinite(values).all():
            raise UserError(f"The encoder '{self.name}' returned NaN or infinity.")
        return values if values.ndim == 3 else values[..., None]


@dataclass
class Reader(Part):
    kind = "reader"
    read: Callable[[Path], Any]  # It returns a `Recording`.
    suffixes: tuple[str, ...]  # In lower case, with the dot.


@dataclass
class TaskPart(Part):
    kind = "task"
    task: Any
