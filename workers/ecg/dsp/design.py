"""Recursive filters as second-order sections, in the layout of `scipy.signal`.

SciPy designs the same filters, and the tests compare them. But importing it takes a second.
"""

import cmath
import math

import numpy as np

Section = tuple[float, ...]  # b0, b1, b2, 1, a1, a2

_UNCHANGED: Section = (1, 0, 0, 1, 0, 0)


def join_sections(sections: list[Section]) -> np.ndarray:
    """Return the filter that runs these one after another. The kernel needs an even number of them."""
    return np.array(sections + [_UNCHANGED] * (len(sections) % 2), np.float64)


def design_lowpass(order: int, hertz: float, fs: float) -> list[Section]:
    """Butterworth's filter of an even order."""
    edge = _warp(hertz, fs)
    return [_make_section(edge * pole, edge * edge, (1, 2, 1)) for pole in _list_poles(order)]


def design_highpass(order: int, hertz: float, fs: float) -> list[Section]:
    """Butterworth's filter of an even order."""
    return [_make_section(_warp(hertz, fs) * pole, 1, (1, -2, 1)) for pole in _list_poles(order)]


def design_bandpass(low: float, high: float, fs: float) -> list[Section]:
    """Butterworth's filter of the second order."""
    if not 0 < low < high:
        raise ValueError(f"A rate of {fs:g} Hz is too low for a filter from {low:g} Hz.")
    lower, upper = _warp(low, fs), _warp(high, fs)
    middle = _list_poles(2)[0] * (upper - lower) / 2
    spread = cmath.sqrt(middle * middle - lower * upper)
    slow, fast = sorted((middle - spread, middle + spread), key=abs)
    return [_make_section(fast, (upper - lower) ** 2, (1, 2, 1)), _make_section(slow, 1, (1, -2, 1))]


def design_notch(hertz: float, quality: float, fs: float) -> list[Section]:
    """The notch is `hertz / quality` wide."""
    gain = 1 / (1 + _warp(hertz / quality, fs))
    middle = -2 * gain * math.cos(2 * math.pi * hertz / fs)
    return [(gain, middle, gain, 1, middle, 2 * gain - 1)]


def _warp(hertz: float, fs: float) -> float:
    """The analogue frequency that the bilinear transform moves to this one."""
    return math.tan(math.pi * hertz / fs)


def _list_poles(order: int) -> list[complex]:
    """One of each conjugate pair of the analogue low-pass with an edge of 1."""
    return [-cmath.exp(1j * math.pi * odd / (2 * order)) for odd in range(1, order, 2)]


def _make_section(pole: complex, gain: float, zeros: tuple[int, int, int]) -> Section:
    """The bilinear transform of an analogue pole and its conjugate."""
    moved, scale = (1 + pole) / (1 - pole), gain / abs(1 - pole) ** 2
    return (*(scale * zero for zero in zeros), 1, -2 * moved.real, abs(moved) ** 2)
