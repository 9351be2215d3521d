"""Beats as bits. Amplitudes count from the beat's own median, and the image spans its own recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from workers.htm.encoders import encode_image, encode_scalars
from workers.tasks.identify.beats import Batch
from workers.tasks.identify.settings import IdentifySettings

_SLOPE_REACH = 2  # samples either side


@dataclass(frozen=True)
class Encoded:
    inputs: np.ndarray  # packed
    labels: np.ndarray
    starts: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Encoded":
        return Encoded(self.inputs[rows], self.labels[rows], self.starts[rows])

    @staticmethod
    def join(parts: Sequence["Encoded | None"]) -> "Encoded":
        columns = zip(*((part.inputs, part.labels, part.starts) for part in parts if part), strict=True)
        return Encoded(*map(np.concatenate, columns))


def encode_batch(settings: IdentifySettings, batch: Batch) -> Encoded:
    if settings.encoder == "image":
        low, high = batch.extents.T
        inputs = encode_image(batch.waves[:, 0], low, high, settings.encoder_bits)
    else:
        values = _compress(settings, batch.waves).reshape(len(batch.waves), -1)
        inputs = encode_scalars(values, -1, 1, settings.encoder_bits, settings.encoder_active)
    return Encoded(inputs, batch.labels, batch.starts)


def measure_values(settings: IdentifySettings, batch: Batch) -> np.ndarray:
    """Return what the encoder turns into bits, as (rows, steps, channels)."""
    if settings.encoder == "image":
        low, high = batch.extents.T[..., None]
        return ((batch.waves[:, 0] - low) / np.maximum(high - low, 1e-9))[..., None].astype(np.float32)
    return _compress(settings, batch.waves)


def describe_values(settings: IdentifySettings) -> dict[str, Any]:
    """Return all the settings that `measure_values` depends on."""
    if settings.encoder == "image":
        return {"encoder": "image"}
    names = ("encoder", "channels", "stride", "knee_mv", "slope_knee_mv", "range_mv")
    return {name: getattr(settings, name) for name in names}


def _compress(settings: IdentifySettings, waves: np.ndarray) -> np.ndarray:
    """Return (rows, steps, channels) from -1 to 1. Time comes first, so a field is a part of the beat."""
    steps = np.arange(0, waves.shape[2], settings.stride)
    channels = []
    if settings.channels != "slope":
        taken = waves[..., steps]
        channels.append(
            _squash(taken - np.median(taken, axis=2, keepdims=True), settings.knee_mv, settings.range_mv)
        )
    if settings.channels != "amplitude":
        after, before = (
            waves.take(steps + shift, axis=2, mode="clip") for shift in (_SLOPE_REACH, -_SLOPE_REACH)
        )
        channels.append(_squash(after - before, settings.slope_knee_mv, settings.range_mv / 3))
    return np.concatenate(channels, axis=1).transpose(0, 2, 1)


def _squash(values: np.ndarray, knee: float, limit: float) -> np.ndarray:
    return np.arcsinh(values / knee) / float(np.arcsinh(limit / knee))
