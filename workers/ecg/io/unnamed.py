"""What their values tell of leads whose names do not: which they are, and whether they are of one heart."""

import numpy as np

TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
USUAL_ORDER_ASSUMED = "Its 12 leads have no names. Their sums fit the usual order, I to V6, which is assumed."

_FROM_LEADS_I_AND_II = np.array([[-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])  # III, aVR, aVL, aVF
_SUMMED_SAMPLES = 3000
_COMPARED_SECONDS = 30
_SHORTEST_SECONDS = 3
_QRS_BAND = (8, 24)  # Hz
_QRS_SECONDS = 0.1
# The QRS energy of two leads of one recording correlates by over 0.5, and that of two recordings by about 0.
_IN_STEP = 0.3


def obeys_einthoven(rows: np.ndarray) -> bool:
    """Whether these are 12 leads of which the third to the sixth follow from the first two."""
    if len(rows) != len(TWELVE_LEADS):
        return False
    with np.errstate(all="ignore"):
        limbs = rows[:6, :_SUMMED_SAMPLES].astype(np.float64)
        errors = (limbs[2:] - _FROM_LEADS_I_AND_II @ limbs[:2]).std(axis=1)
        return bool((errors < 0.1 * limbs[:2].std(axis=1).max()).all())


def are_out_of_step(signal: np.ndarray, fs: float) -> bool:
    """Whether most pairs of these leads have their beats at different times, as separate recordings do."""
    from workers.ecg.dsp.filters import bandpass  # SciPy takes a second to load, and most files never need it

    start = signal[:, : round(_COMPARED_SECONDS * fs)]
    start = start[:, np.isfinite(start).all(axis=0)]
    if len(start) < 2 or start.shape[1] < _SHORTEST_SECONDS * fs:
        return False
    window = np.ones(round(_QRS_SECONDS * fs))
    energies = [np.convolve(np.abs(bandpass(lead, fs, *_QRS_BAND)), window, "same") for lead in start]
    with np.errstate(all="ignore"):
        pairs = np.asarray(np.corrcoef(energies))[np.triu_indices(len(start), 1)]
    return bool(np.mean(pairs < _IN_STEP) > 0.5)
