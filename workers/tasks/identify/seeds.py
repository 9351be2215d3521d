"""A random stream for each purpose, so that no choice depends on which others were made before it."""

from enum import IntEnum

import numpy as np


class Draw(IntEnum):
    SAMPLE = 0
    BACKGROUND = 1
    COPIES = 2
    ORDER = 3
    COMBINER = 4
    CALIBRATION = 5
    CLAIMS = 6
    DISCRIMINANT = 7
    MIXER = 8
    SHUFFLE = 9


def make_random(seed: int, purpose: Draw, index: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, purpose, index])
