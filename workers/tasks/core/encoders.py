"""A user's encoder in any task. It gets the signal around each example, as identification cuts a beat."""

from collections.abc import Collection
from typing import Any

import numpy as np

from workers.ecg.beats.cut import BEFORE, RATE, WIDTH
from workers.errors import UserError
from workers.plugins.parts import Encoder
from workers.plugins.registry import find_part
from workers.tasks.part_settings import PartSettings


def find_encoder(name: str, built_in: Collection[str]) -> Encoder | None:
    """Return the plug-in that the setting `encoder` names, or None for a built-in encoder."""
    if name in built_in:
        return None
    plugin = find_part(Encoder, name, built_in)
    if plugin.discriminant:
        raise UserError(
            f"'{plugin.name}' is registered as a discriminant view, so it cannot be the encoder. "
            f"In identify, use --set views=waveform,{plugin.name}."
        )
    return plugin


def apply_encoder(settings: PartSettings, plugin: Encoder, signal: np.ndarray) -> np.ndarray:
    """Return (examples, steps, channels), from -1 to 1."""
    return np.clip(plugin.bind(settings.part_settings)(signal), -1, 1)


def describe_encoder(settings: PartSettings, plugin: Encoder) -> dict[str, Any]:
    """Return all that its values depend on."""
    parameters = plugin.read_parameters(settings.part_settings)
    return {"encoder": plugin.name, "code": plugin.code, "parameters": parameters}


def cut_signal(signal: np.ndarray, fs: float, centres: np.ndarray) -> np.ndarray:
    """Return float32 (centres, leads, WIDTH) at RATE from (leads, samples). Its ends repeat beyond it."""
    places = centres[:, None] + np.arange(-BEFORE, WIDTH - BEFORE) * (fs / RATE)
    left = np.floor(places).astype(np.int64)
    before, after = (signal.take(left + step, axis=1, mode="clip") for step in (0, 1))
    waves = before + (after - before) * (places - left)
    return np.ascontiguousarray(waves.transpose(1, 0, 2), np.float32)


def invent_signal(leads: int) -> np.ndarray:
    """One made-up beat, which shows the shape of what an encoder returns."""
    peak = np.exp(-np.square((np.arange(WIDTH, dtype=np.float32) - BEFORE) / 20))
    return np.tile(peak, (1, leads, 1))
