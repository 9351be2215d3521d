"""Views: the ways in which a shard's HTM sees a beat. Each view's bits go to a pooler of its own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workers.htm.encoders import encode_image, encode_scalars
from workers.numbers import divide_up
from workers.plugins.parts import Encoder
from workers.plugins.registry import find_part
from workers.tasks.core.encoders import find_encoder, invent_signal
from workers.tasks.identify.beats import Batch
from workers.tasks.identify.discriminants import MOST_INPUTS, ViewProjection
from workers.tasks.identify.encoding import BUILT_IN_ENCODERS, measure_values, subtract_median
from workers.tasks.identify.settings import IdentifySettings

# Each value of a discriminant view becomes a run of so many bits among so many.
_PROJECTED_ACTIVE, PROJECTED_BITS = 24, 64


class BeatValues:
    """What views can take of some beats. Each part is computed once, however many views use it."""

    def __init__(self, settings: IdentifySettings, batch: Batch) -> None:
        self.settings, self.batch = settings, batch

    @cached_property
    def encoder(self) -> np.ndarray:
        return measure_values(self.settings, self.batch)

    @cached_property
    def samples(self) -> np.ndarray:
        """The samples at 250 Hz, counted from each beat's median."""
        return subtract_median(self.batch.waves[..., ::2]).transpose(0, 2, 1)


@dataclass(frozen=True)
class View:
    """`measure` gives arrays of shape (rows, steps, channels).

    A direct view gives one, from -1 to 1 and in the order of time, and its values become bits as they are.
    A discriminant view gives any number in any units, and they first go through a learned projection.
    """

    name: str
    measure: Callable[[BeatValues], Sequence[np.ndarray]]
    discriminant: bool

    def flatten(self, values: BeatValues) -> np.ndarray:
        """Return a row per beat. A projection costs the cube of its inputs, so wide ones lose some steps."""
        parts = self.measure(values)
        step = divide_up(sum(part[0].size for part in parts), MOST_INPUTS) if self.discriminant else 1
        return np.hstack([part[:, ::step].reshape(len(part), -1) for part in parts])


WAVEFORM = View("waveform", lambda values: [values.encoder], discriminant=False)
_DISCRIMINANT = View("discriminant", lambda values: [values.samples, values.encoder], discriminant=True)
_SAMPLE_DISCRIMINANT = View("sample_discriminant", lambda values: [values.samples], discriminant=True)
_BUILT_IN = {view.name: view for view in (WAVEFORM, _DISCRIMINANT, _SAMPLE_DISCRIMINANT)}


def list_views(settings: IdentifySettings) -> list[View]:
    return [_BUILT_IN.get(name) or _make_plugin_view(settings, name) for name in settings.view_names]


def list_plugins(settings: IdentifySettings) -> list[Encoder]:
    """Return the users' encoders and views that these settings name."""
    views = [find_part(Encoder, name, _BUILT_IN) for name in settings.view_names if name not in _BUILT_IN]
    encoder = find_encoder(settings.encoder, BUILT_IN_ENCODERS)
    return [encoder, *views] if encoder else views


def _make_plugin_view(settings: IdentifySettings, name: str) -> View:
    plugin = find_part(Encoder, name, _BUILT_IN)
    measure = plugin.bind(settings.part_settings)
    return View(name, lambda values: [measure(values.batch.waves)], plugin.discriminant)


def find_input_shape(settings: IdentifySettings, view: View) -> tuple[int, int]:
    """Return the steps of a view's input, and the bits of each. A discriminant view has a step per group."""
    if view.discriminant:
        return settings.view_groups, settings.view_values * PROJECTED_BITS
    (values,) = view.measure(invent_beat(settings))
    return values.shape[1], values.shape[2] * settings.encoder_bits


def invent_beat(settings: IdentifySettings) -> BeatValues:
    """One made-up beat, which shows the shape of what a view measures."""
    waves = invent_signal(1 + len(settings.further_leads))
    return BeatValues(settings, Batch(waves, np.array([[0.0, 1.0]]), np.zeros(1, int), np.ones(1, bool)))


@dataclass(frozen=True)
class Encoded:
    inputs: tuple[np.ndarray, ...]  # packed, for each view
    labels: np.ndarray
    starts: np.ndarray

    @staticmethod
    def join(parts: Sequence["Encoded | None"]) -> "Encoded":
        present = [part for part in parts if part]
        return Encoded(
            tuple(map(np.concatenate, zip(*(part.inputs for part in present), strict=True))),
            np.concatenate([part.labels for part in present]),
            np.concatenate([part.starts for part in present]),
        )


def encode_batch(
    settings: IdentifySettings, projections: Mapping[str, ViewProjection], batch: Batch
) -> Encoded:
    """`projections` has an entry for each discriminant view."""
    values, inputs = BeatValues(settings, batch), []
    for view in list_views(settings):
        if view.discriminant:
            projected = projections[view.name].apply(view.flatten(values))
            inputs.append(encode_scalars(projected, -1, 1, PROJECTED_BITS, _PROJECTED_ACTIVE))
        else:
            inputs.append(encode_directly(view, values))
    return Encoded(tuple(inputs), batch.labels, batch.starts)


def encode_directly(view: View, values: BeatValues) -> np.ndarray:
    settings = values.settings
    if view is WAVEFORM and settings.encoder == "image":
        low, high = values.batch.extents.T
        return encode_image(values.batch.waves[:, 0], low, high, settings.encoder_bits)
    return encode_scalars(view.flatten(values), -1, 1, settings.encoder_bits, settings.encoder_active)
