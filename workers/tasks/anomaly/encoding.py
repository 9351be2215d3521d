"""A beat's deviations and intervals, as bits."""

import numpy as np

from workers.ecg.streaming.intervals import NORMAL_HIGH, NORMAL_LOW
from workers.htm.encoders import encode_scalars
from workers.htm.sdr import pack, unpack
from workers.tasks.anomaly.settings import AnomalySettings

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
