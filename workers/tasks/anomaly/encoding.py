"""A beat's deviations and intervals, as bits."""

from typing import Any

import numpy as np

from workers.ecg.streaming.causal_detector import BEFORE
from workers.ecg.streaming.filter import RATE
from workers.ecg.streaming.intervals import NORMAL_HIGH, NORMAL_LOW
from workers.files import Arrays
from workers.htm.encoders import encode_scalars
from workers.htm.sdr import pack, unpack
from workers.plugins.parts import Encoder
from workers.tasks.anomaly.settings import AnomalySettings
from workers.tasks.core.encoders import apply_encoder, cut_signal, describe_encoder

# A deviation this large moves its run of bits to the far end. Three are of rhythm, then three of shape.
_FULL_SCALE = np.array([0.36, 0.67, 0.95, 2.3, 2.4, 3.3])


def scale_deviations(settings: AnomalySettings, deviations: np.ndarray) -> np.ndarray:
    """Scale each deviation so that 0 is usual or less, and 1 is as far as the encoder reaches."""
    return np.clip(
        deviations * (np.repeat([settings.rhythm_gain, settings.shape_gain], 3) / _FULL_SCALE), 0, 1
    )


def encode_intervals(intervals: np.ndarray, bits: int) -> np.ndarray:
    """The normal-range encoder. Each interval is a run of bits in one of four zones that share none.

    The zones are: below the normal range, within it, above it, and missing. Any two runs of one zone have at
    least half of their bits in common. The outer zones reach as far as the normal range is wide.
    """
    active = bits * 2 // 11
    travel = active // 2  # how far a run moves within its zone
    zone_width = active + travel
    place = (intervals - NORMAL_LOW) / (NORMAL_HIGH - NORMAL_LOW)  # the normal range is 0 to 1
    zone = np.select([place < 0, place > 1], [0, 2], default=1)
    place_in_zone = np.clip(place + 1 - zone, 0, 1)
    first_bit = zone * zone_width + np.rint(place_in_zone * travel)
    first_bit[np.isnan(intervals)] = 3 * zone_width
    return encode_scalars(first_bit, 0, bits - active, bits, active)


def encode_beats(settings: AnomalySettings, scaled: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Return packed bits, from the result of `scale_deviations` and the intervals in ms."""
    bits = settings.encoder_bits
    if settings.encoder == "intervals":
        return encode_intervals(intervals, bits)
    packed = encode_scalars(scaled, 0, 1, bits, settings.encoder_active)
    if settings.encoder == "deviations":
        return packed
    deviation_bits = unpack(packed, scaled.shape[1] * bits)
    interval_bits = unpack(encode_intervals(intervals, bits), intervals.shape[1] * bits)
    return pack(np.hstack([deviation_bits, interval_bits]))


def cut_stream_signal(windows: np.ndarray) -> np.ndarray:
    """Turn the stream's window of each beat into the signal that users' encoders and rivals get."""
    return cut_signal(np.nan_to_num(windows.astype(np.float32)), RATE, np.array([BEFORE])).transpose(1, 0, 2)


def measure_own_values(settings: AnomalySettings, plugin: Encoder, windows: np.ndarray) -> np.ndarray:
    """Return a user's encoder's values, from -1 to 1, with a row for each beat."""
    return apply_encoder(settings, plugin, cut_stream_signal(windows)).reshape(len(windows), -1)


def measure_inputs(settings: AnomalySettings, arrays: Arrays) -> np.ndarray:
    """Return what the HTM's encoder sees of each beat as values from 0 to 1, for the rivals."""
    if settings.plugin:
        height = (measure_own_values(settings, settings.plugin, arrays["windows"]) + 1) / 2
        return np.hstack([height, 1 - height])
    values = [] if settings.encoder == "intervals" else [scale_deviations(settings, arrays["deviations"])]
    if settings.encoder != "deviations":
        values.append(_scale_intervals(arrays["intervals"]))
    return np.hstack(values)


def describe_inputs(settings: AnomalySettings) -> list[Any]:
    """Return all the settings that `measure_inputs` depends on."""
    encoder = describe_encoder(settings, settings.plugin) if settings.plugin else settings.encoder
    return [encoder, settings.rhythm_gain, settings.shape_gain]


def _scale_intervals(intervals: np.ndarray) -> np.ndarray:
    """Give each interval three values from 0 to 1: how long it is, how short, and whether it is missing.

    As in the encoder, they reach one width of the normal range beyond either end of it.
    """
    length = np.clip((intervals - NORMAL_LOW) / (NORMAL_HIGH - NORMAL_LOW) + 1, 0, 3) / 3
    return np.nan_to_num(np.hstack([length, 1 - length, np.isnan(intervals)]))
