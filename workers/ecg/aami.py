"""The five beat classes of the AAMI EC57 standard."""

import numpy as np

# Normal and bundle branch block; supraventricular; ventricular; fusion; paced or unknown.
CLASSES = "NSVFQ"

# `B`, `n`, `r` and `?` do not occur in MIT-BIH. Each is put in the class that it resembles most.
_SYMBOLS = ("NLRejBn", "AaJS", "VEr", "F")


def classify_symbols(symbols: np.ndarray) -> np.ndarray:
    """Return, as int8, the place in CLASSES of each WFDB beat symbol."""
    classes = np.full(len(symbols), CLASSES.index("Q"), np.int8)
    for place, members in enumerate(_SYMBOLS):
        classes[np.isin(symbols, list(members))] = place
    return classes
