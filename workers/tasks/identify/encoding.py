"""What the encoder sees of a beat. Amplitudes count from its median, and an image spans its recording."""

from typing import Any

import numpy as np

from workers.numbers import apply_portably
from workers.tasks.core.encoders import apply_encoder, describe_encoder, find_encoder
from workers.tasks.identify.beats import Batch
from workers.tasks.identify.settings import IdentifySettings

BUILT_IN_ENCODERS = ("scalar", "image")

_SLOPE_REACH = 2  # samples either side


def measure_values(settings: IdentifySettings, batch: Batch) -> np.ndarray:
    """Return what the encoder turns into bits, as (rows, steps, channels)."""
    if settings.encoder == "image":
        low, high = batch.extents.T[..., None]
        return ((batch.waves[:, 0] - low) / np.maximum(high - low, 1e-9))[..., None].astype(np.float32)
    if plugin := find_encoder(settings.encoder, BUILT_IN_ENCODERS):
        return apply_encoder(settings, plugin, batch.waves)
    return _compress(settings, batch.waves)


def describe_values(settings: IdentifySettings) -> dict[str, Any]:
    """Return all the settings that `measure_values` depends on."""
    if settings.encoder == "image":
        return {"encoder": "image"}
    if plugin := find_encoder(settings.encoder, BUILT_IN_ENCODERS):
        return describe_encoder(settings, plugin)
    names = ("encoder", "channels", "stride", "knee_mv", "slope_knee_mv", "range_mv", "portable_rounding")
    return {name: getattr(settings, name) for name in names}


def subtract_median(waves: np.ndarray) -> np.ndarray:
    """Count each beat's samples from their median. Sorting finds it faster than `np.median` does."""
    ordered, count = np.sort(waves, axis=-1), waves.shape[-1]
    return waves - (ordered[..., (count - 1) // 2, None] + ordered[..., count // 2, None]) / 2


def _compress(settings: IdentifySettings, waves: np.ndarray) -> np.ndarray:
    """Return (rows, steps, channels) from -1 to 1. Time comes first, so a field is a part of the beat."""
    steps = np.arange(0, waves.shape[2], settings.stride)
    channels = []
    if settings.channels != "slope":
        taken = waves[..., steps]
        channels.append(_squash(settings, subtract_median(taken), settings.knee_mv, settings.range_mv))
    if settings.channels != "amplitude":
        after, before = (
            waves.take(steps + shift, axis=2, mode="clip") for shift in (_SLOPE_REACH, -_SLOPE_REACH)
        )
        channels.append(_squash(settings, after - before, settings.slope_knee_mv, settings.range_mv / 3))
    return np.concatenate(channels, axis=1).transpose(0, 2, 1)


def _squash(settings: IdentifySettings, values: np.ndarray, knee: float, limit: float) -> np.ndarray:
    return apply_portably(np.arcsinh, values / knee, settings.portable_rounding) / float(
        np.arcsinh(limit / knee)
    )
