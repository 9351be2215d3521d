"""Whether a few seconds of signal repeat themselves, and how fast. This needs no beat detector."""

import numpy as np

from workers.ecg.dsp.stretches import find_runs

FASTEST_PERIOD, _SLOWEST_PERIOD = 0.205, 0.55  # seconds; the detector can count no quicker beats
_RHYTHM_BAND = (1.5, 30.0)  # Hz
_WAVE_SIZES = (0.05, 12.0)  # No heart gives a smaller or larger rhythm, in mV.
_ABOVE_MAINS, _SPIKY_SHARE = 65.0, 0.2  # Hz, and the power above it as a share of that in the band
_PERIODIC = 0.55  # the autocorrelation at one period
_SHORTER_PERIOD = 0.45  # A fraction of that period counts if it has this share of that autocorrelation.


def measure_period(window: np.ndarray, fs: float) -> float:
    """The seconds after which the signal repeats itself, by its autocorrelation. 0 if it does not."""
    from scipy import fft  # It is slow to import, and a clean recording never gets here.

    window = window - np.linspace(window[0], window[-1], len(window))
    if not _WAVE_SIZES[0] < np.ptp(window) < _WAVE_SIZES[1]:
        return 0.0
    length = fft.next_fast_len(2 * len(window), real=True)
    hertz = fft.rfftfreq(length, 1 / fs)
    spectrum = fft.rfft(window, length)
    power = spectrum.real**2 + spectrum.imag**2
    in_band = power * ((hertz > _RHYTHM_BAND[0]) & (hertz < _RHYTHM_BAND[1]))
    # The slow waves that leak into the band from below are not a rhythm of their own.
    if in_band.sum() <= power[(hertz > 0.7) & (hertz <= _RHYTHM_BAND[0])].sum():
        return 0.0
    lags = min(round(_SLOWEST_PERIOD * fs), len(window) // 3)
    sums = fft.irfft(in_band, length)[:lags]
    correlation = sums / sums[0] / (1 - np.arange(lags) / len(window))
    past_trough = np.logical_or.accumulate(correlation < 0)
    high = past_trough & (correlation > _PERIODIC)
    if not high.any():
        return 0.0
    first, last = find_runs(high)[0]
    lag = first + int(correlation[first:last].argmax())
    # Where narrow beats come unevenly, the best match may lie several beats away.
    for beats in (4, 3, 2):
        shorter = round(lag / beats)
        if past_trough[shorter] and correlation[shorter] > _SHORTER_PERIOD * correlation[lag]:
            return lag / beats / fs
    # The breathing of a small animal has a human heart's rate, but its narrow beats ride on it.
    is_spiky = power[hertz > _ABOVE_MAINS].sum() > _SPIKY_SHARE * in_band.sum()
    return 0.0 if is_spiky and lag / fs > FASTEST_PERIOD else lag / fs
