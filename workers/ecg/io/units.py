"""Judging a lead by its values, where its file does not say what they are."""

from itertools import islice

import numpy as np

from workers.ecg.blocks import BLOCK, iter_blocks
from workers.ecg.leads import scale_to_millivolts

LARGEST_SAMPLE = 1e12  # Beyond this, a value stands for a missing one.

_WINDOW_SECONDS = 2.0
_CHECKED_BLOCKS = 8  # A wrong unit shows anywhere, so a long lead is checked only here and there.
_USUAL_MILLIVOLTS = (0.05, 15.0)


def settle_scale(lead: np.ndarray, fs: float, name: str, unit: str) -> list[str]:
    """Check a lead that is in mV since its file states a voltage, or else scale it. Return the warnings."""
    if scale_to_millivolts(unit):
        return check_scale(lead, fs, name, unit)
    return [scale_unknown(lead, fs, name, raw=bool(unit))]


def scale_unknown(lead: np.ndarray, fs: float, name: str, raw: bool) -> str:
    """Scale a lead in place, and return a warning that states the rule.

    The lead's swing is the median, over windows of 2 s, of its highest minus its lowest value. Fractions
    whose swing is usual for ECG in mV or in V are taken as such, unless they are known to be `raw`.
    Anything else is centred and scaled to a swing of 1 mV.
    """
    swing, centre, whole = _measure(lead, fs)
    low, high = _USUAL_MILLIVOLTS
    if not (raw or whole) and low <= swing <= high:
        return f"'{name}' states no unit; its values fit millivolts and are taken as such."
    if not (raw or whole) and low <= swing * 1000 <= high:
        centre, swing = 0.0, 1e-3
        warning = f"'{name}' states no unit; its values fit volts and are taken as such."
    else:
        warning = (
            f"'{name}' is in raw units with no gain. It is scaled so that its median swing in 2 s, "
            f"{swing:.4g} units, is 1 mV; its amplitudes are not comparable with calibrated recordings."
        )
    for _, block in iter_blocks(lead):
        block[:] = (block.astype(np.float64) - centre) / swing
    return warning


def check_scale(lead: np.ndarray, fs: float, name: str, unit: str) -> list[str]:
    """Return a warning if a lead in mV is far too large or too small for the unit that its file states."""
    swing = _measure(lead, fs, every=1 + len(lead) // (_CHECKED_BLOCKS * BLOCK))[0]
    low, high = _USUAL_MILLIVOLTS
    if low / 5 <= swing <= high * 2:
        return []
    return [f"'{name}' swings by {swing:.3g} mV, which is unlike ECG. Check that its unit is {unit}."]


def looks_like_ecg(lead: np.ndarray, fs: float) -> bool:
    """Whether a lead has brief, sharp spikes, as pressure, pulse, breathing, noise and switches have not."""
    from workers.ecg.dsp.filters import bandpass  # SciPy takes a second to load, and most files never need it

    block = next((block for _, block in iter_blocks(lead) if np.isfinite(block).any()), lead[:0])
    values = block[np.isfinite(block)]
    window = min(len(values), round(_WINDOW_SECONDS * fs))
    if len(np.unique(values)) < 8:
        return False
    sharp, whole = (
        bandpass(values, fs, low, 30)[: len(values) // window * window].reshape(-1, window) for low in (8, 1)
    )
    steep = np.ptp(sharp, axis=1) > 0.25 * np.ptp(whole, axis=1)
    spiky = np.abs(sharp).max(axis=1) > 6 * np.median(np.abs(sharp), axis=1)
    return bool(np.mean(steep & spiky) > 1 / 3)


def _measure(lead: np.ndarray, fs: float, every: int = 1) -> tuple[float, float, bool]:
    """Return the swing, the usual level, and whether every value is a whole number, from every nth block."""
    swings, levels, whole = [], [], True
    for _, block in islice(iter_blocks(lead), 0, None, every):
        values = block[np.isfinite(block)].astype(np.float64)
        if len(values):
            starts = np.arange(0, len(values), round(_WINDOW_SECONDS * fs))
            swings += (np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)).tolist()
            levels.append(np.median(values))
            whole &= bool((values == np.rint(values)).all())
    moving = [swing for swing in swings if swing > 0]
    return float(np.median(moving or [1.0])), float(np.median(levels or [0.0])), whole
