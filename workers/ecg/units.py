"""Bringing a lead to millivolts when its file does not say how."""

import numpy as np

from workers.ecg.blocks import iter_blocks

_WINDOW_SECONDS = 2.0
_USUAL_MILLIVOLTS = (0.05, 15.0)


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


def _measure(lead: np.ndarray, fs: float) -> tuple[float, float, bool]:
    """Return the swing, the usual level, and whether every value is a whole number."""
    swings, levels, whole = [], [], True
    for _, block in iter_blocks(lead):
        values = block[np.isfinite(block)].astype(np.float64)
        if len(values):
            starts = np.arange(0, len(values), round(_WINDOW_SECONDS * fs))
            swings += (np.maximum.reduceat(values, starts) - np.minimum.reduceat(values, starts)).tolist()
            levels.append(np.median(values))
            whole &= bool((values == np.rint(values)).all())
    moving = [swing for swing in swings if swing > 0]
    return float(np.median(moving or [1.0])), float(np.median(levels or [0.0])), whole
