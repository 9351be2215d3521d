"""What the baselines see of a beat: its samples, the values that the HTM's encoder sees, or both."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workers.numbers import divide_up
from workers.plugins.parts import SIGNAL, Encoder
from workers.tasks.core.encoders import describe_encoder
from workers.tasks.dataset import Dataset
from workers.tasks.identify.beats import Batch, add_copies, stream_batches
from workers.tasks.identify.encoding import describe_values, measure_values, subtract_median
from workers.tasks.identify.protocols import BeatRange
from workers.tasks.identify.seeds import Draw, make_random
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.views import list_plugins

# A tuned baseline chooses one of these.
BOTH, ENCODER, SAMPLES = OFFERED = ("both", "encoder", "samples")
# The fixed baselines take these, however many leads there are.
AT_250_HZ, AT_125_HZ = "samples_250_hz", "samples_125_hz"

# LDA's cost grows with the cube of its inputs, so a wider one is thinned in time. Six leads just fit.
_MOST_VALUES = 1152


@dataclass(frozen=True)
class BeatInputs:
    """Beats in ascending order of label, as rows of each input."""

    labels: np.ndarray
    inputs: dict[str, np.ndarray]

    @property
    def starts(self) -> np.ndarray:
        """The first row of each subject."""
        return np.unique(self.labels, return_index=True)[1]

    def take(self, rows: np.ndarray) -> "BeatInputs":
        return BeatInputs(self.labels[rows], {name: values[rows] for name, values in self.inputs.items()})

    @staticmethod
    def join(parts: Sequence["BeatInputs"]) -> "BeatInputs":
        inputs = {name: np.concatenate([part.inputs[name] for part in parts]) for name in parts[0].inputs}
        return BeatInputs(np.concatenate([part.labels for part in parts]), inputs)


def measure_inputs(settings: IdentifySettings, batch: Batch, names: Collection[str]) -> dict[str, np.ndarray]:
    """Return a row per beat for each named input. Samples count from the beat's median, as in the encoder."""
    samples = subtract_median(batch.waves[..., ::2])
    flat = samples.reshape(len(samples), -1)
    inputs = {SIGNAL: batch.waves, AT_250_HZ: flat, SAMPLES: _thin(samples.transpose(0, 2, 1))}
    if AT_125_HZ in names:
        inputs[AT_125_HZ] = flat[:, 0::2] + flat[:, 1::2]
    if ENCODER in names or BOTH in names:
        views = [view.bind(settings.part_settings)(batch.waves) for view in _list_users_views(settings)]
        inputs[ENCODER] = np.hstack([_thin(values) for values in (measure_values(settings, batch), *views)])
    if BOTH in names:
        inputs[BOTH] = np.hstack([inputs[SAMPLES], inputs[ENCODER]])
    return {name: inputs[name] for name in names}


def describe_inputs(settings: IdentifySettings, names: Collection[str]) -> dict[str, Any]:
    """Return all that the named inputs of an enrolment depend on, besides the prepared data."""
    varied = ("window_seconds", "window_overlap", "copies", "stretch", "drift_mv", "portable_rounding")
    description = {name: getattr(settings, name) for name in varied}
    if ENCODER in names or BOTH in names:
        description["encoder"] = describe_values(settings)
        description["views"] = [describe_encoder(settings, view) for view in _list_users_views(settings)]
    return description


def stream_enrolment(
    settings: IdentifySettings, data: Dataset, ranges: Sequence[BeatRange], names: Collection[str]
) -> Iterator[BeatInputs]:
    """Yield enrolment beats with their distorted copies, a few whole subjects at a time."""
    unfinished: list[BeatInputs] = []
    for batch in stream_batches(settings, data, ranges):
        copied = add_copies(settings, batch, make_random(0, Draw.COPIES, int(batch.labels[0])))
        examples = BeatInputs(copied.labels, measure_inputs(settings, copied, names))
        examples = BeatInputs.join([*unfinished, examples.take(np.argsort(copied.labels, kind="stable"))])
        # The last subject may have further recordings in the next batch.
        last = examples.labels == examples.labels[-1]
        unfinished = [examples.take(last)]
        if not last.all():
            yield examples.take(~last)
    yield from unfinished


def _list_users_views(settings: IdentifySettings) -> list[Encoder]:
    """The built-in views see only the samples and the encoder's values, but a user's view sees its own."""
    return [plugin for plugin in list_plugins(settings) if plugin.name != settings.encoder]


def _thin(values: np.ndarray) -> np.ndarray:
    """Flatten (rows, steps, channels), with every n-th step only if there are too many values."""
    step = divide_up(values[0].size, _MOST_VALUES)
    return values[:, ::step].reshape(len(values), -1).astype(np.float32, copy=False)
