"""A beat's deviations and intervals, as bits."""

import numpy as np

from workers.ecg.streaming.intervals import NORMAL_HIGH, NORMAL_LOW
from workers.htm.encoders import encode_scalars
from workers.htm.sdr import pack, unpack
from workers.tasks.anomaly.settings import AnomalySettings

# The deviations that take a run of bits to its far end: three of rhythm, then three of shape.
_FULL = np.array([0.36, 0.67, 0.95, 2.3, 2.4, 3.3])


def scale_deviations(settings: AnomalySettings, deviations: np.ndarray) -> np.ndarray:
    """Return each deviation from 0, as usual or less, to 1."""
    return np.clip(deviations * (np.repeat([settings.rhythm_gain, settings.shape_gain], 3) / _FULL), 0, 1)


def encode_intervals(intervals: np.ndarray, bits: int) -> np.ndarray:
    """The normal-range encoder. Each interval is a run of bits in one of four zones that share none.

    The zones are: below the normal range, within it, above it, and missing. Any two runs of one zone have at
    least half of their bits in common. The outer zones reach as far as the normal range is wide.
    """
    run = bits * 2 // 11
    play = run // 2
    place = (intervals - NORMAL_LOW) / (NORMAL_HIGH - NORMAL_LOW)
    zone = 1 + (place > 1).astype(int) - (place < 0)
    first = zone * (run + play) + np.rint(np.clip(place + 1 - zone, 0, 1) * play)
    return encode_scalars(np.where(np.isnan(intervals), 3 * (run + play), first), 0, bits - run, bits, run)


def encode_beats(settings: AnomalySettings, scaled: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Return packed bits, from the result of `scale_deviations` and the intervals in ms."""
    bits = settings.encoder_bits
    if settings.encoder == "intervals":
        return encode_intervals(intervals, bits)
    own = encode_scalars(scaled, 0, 1, bits, settings.encoder_active)
    if settings.encoder == "deviations":
        return own
    others = unpack(encode_intervals(intervals, bits), intervals.shape[1] * bits)
    return pack(np.hstack([unpack(own, scaled.shape[1] * bits), others]))
