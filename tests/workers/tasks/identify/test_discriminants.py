"""A view's projection is LDA, and keeps its digits where the beats are band-limited."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from workers.baselines.templates import Discriminant, SpreadMeter
from workers.tasks.identify.discriminants import SubjectSums

SUBJECTS, BEATS, RANK = 30, 20, 8
STARTS = np.arange(SUBJECTS) * BEATS


def draw_beats(smoothing):
    random = np.random.default_rng(0)
    beats = random.normal(size=(SUBJECTS, 1, 64)) + random.normal(size=(SUBJECTS, BEATS, 64))
    return gaussian_filter1d(beats.reshape(-1, 64), smoothing, truncate=12).astype(np.float32)


def measure_in_parts(beats, parts):
    sums = [SubjectSums.measure(part, STARTS[: SUBJECTS // parts]) for part in np.split(beats, parts)]
    return SubjectSums.add_up(sums)


def test_the_directions_are_those_of_the_baselines_lda():
    beats, meter = draw_beats(0.5), SpreadMeter()
    meter.add(beats, STARTS)
    expected = Discriminant([meter.finish()]).project(0.01, RANK).locate(beats)
    found = measure_in_parts(beats, 3).find_directions(0.01, RANK).locate(beats)
    np.testing.assert_allclose(np.abs(found), np.abs(expected), atol=1e-4)


def test_adding_up_in_another_order_hardly_moves_a_beat_even_without_shrinkage():
    beats = draw_beats(4)
    whole, parted = (measure_in_parts(beats, n).find_directions(1e-10, RANK).locate(beats) for n in (1, 5))
    np.testing.assert_allclose(np.abs(parted), np.abs(whole), atol=1e-9 * np.abs(whole).max(), rtol=0)
