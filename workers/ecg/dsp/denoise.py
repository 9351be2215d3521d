"""The denoising steps of published beat classifiers, for signals (leads, samples) at `uniform.RATE`."""

from typing import Literal

import numpy as np
import pywt
import scipy

Denoiser = Literal["none", "moving_average", "median", "wavelet"]

_AVERAGED = 7  # samples: 19 ms, about one period of the mains
_QRS_AND_P, _T_WAVE = 73, 217  # samples: 200 and 600 ms
_FIRST_KEPT, _LAST_KEPT = 3, 9  # detail levels: 45 down to 0.35 Hz


def denoise(signal: np.ndarray, method: Denoiser) -> np.ndarray:
    if method == "none":
        return signal
    step = {"moving_average": _smooth, "median": _remove_baseline, "wavelet": _keep_details}[method]
    return np.stack([step(lead) for lead in signal], dtype=np.float32)


def _smooth(lead: np.ndarray) -> np.ndarray:
    return scipy.ndimage.uniform_filter1d(lead, _AVERAGED)


def _remove_baseline(lead: np.ndarray) -> np.ndarray:
    """Two median filters wipe out the waves, which leaves the baseline."""
    baseline = scipy.ndimage.median_filter(lead, min(_QRS_AND_P, len(lead)))
    return lead - scipy.ndimage.median_filter(baseline, min(_T_WAVE, len(lead)))


def _keep_details(lead: np.ndarray) -> np.ndarray:
    wavelet = pywt.Wavelet("db6")
    padded = np.pad(lead, (0, max(0, (wavelet.dec_len << _LAST_KEPT) - len(lead))), mode="symmetric")
    parts = pywt.wavedec(padded, wavelet, level=_LAST_KEPT)  # the approximation, then coarse to fine
    for dropped in (parts[0], *parts[1 - _FIRST_KEPT :]):
        dropped[:] = 0
    return pywt.waverec(parts, wavelet)[: len(lead)]
