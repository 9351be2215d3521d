import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.stream import delineate_record, summarise_errors
from workers.ecg.streaming.causal_detector import AFTER, BEFORE
from workers.ecg.streaming.delineate import MARKS, delineate
from workers.ecg.streaming.filter import RATE
from workers.ecg.streaming.intervals import INTERVALS, find_out_of_range, measure_intervals

TIME = np.arange(-BEFORE, AFTER) / RATE
DRAWN = {"p": (-0.21, -0.11), "qrs": (-0.044, 0.044), "t": (0.15, 0.35)}


def draw_beat(p=0.15, qrs=1.2, t=0.3):
    """Three raised cosines, whose ends are known."""
    beat = np.zeros(len(TIME))
    for (start, stop), height in zip(DRAWN.values(), (p, qrs, t), strict=True):
        beat += height * np.sin(np.pi * np.clip((TIME - start) / (stop - start), 0, 1)) ** 2
    return beat


def mark(beat):
    return delineate(beat[None], np.array([0.9]), np.array([np.inf]))


@pytest.mark.parametrize("heights", [{}, {"t": -0.3}, {"p": -0.15, "qrs": -1.2}])
def test_the_ends_of_drawn_waves_are_found(heights):
    np.testing.assert_allclose(mark(draw_beat(**heights))[0], np.ravel(list(DRAWN.values())), atol=0.025)


@pytest.mark.parametrize(
    ("wave", "missing"),
    [("p", {"pr_interval", "pr_segment"}), ("t", {"st_segment", "st_interval", "qt"})],
)
def test_an_absent_wave_is_missing_and_not_out_of_range(wave, missing):
    intervals = measure_intervals(mark(draw_beat(**{wave: 0})))
    assert set(np.array(INTERVALS)[np.isnan(intervals[0])]) == missing
    assert not find_out_of_range(intervals)[np.isnan(intervals)].any()


def test_the_intervals_and_their_ranges():
    intervals = measure_intervals(np.array([[-0.24, -0.1, -0.04, 0.064, 0.12, 0.36]]))
    assert intervals.tolist() == [[200, 60, 104, 56, 296, 400]]
    assert find_out_of_range(intervals).tolist() == [[False, False, True, True, False, False]]


@given(st.integers(0, 1000), st.floats(0.2, 3), st.floats(0.2, 0.74))
def test_even_in_noise_the_marks_are_in_order(seed, rr, following):
    windows = np.random.default_rng(seed).standard_normal((20, len(TIME))).cumsum(axis=1)
    marks = delineate(windows, np.full(20, rr), np.full(20, following))
    assert np.isfinite(marks[:, [MARKS.index("qrs_onset"), MARKS.index("qrs_end")]]).all()
    for row in marks:
        assert (np.diff(row[np.isfinite(row)]) > 0).all()


def test_marks_agree_with_the_cardiologists(shared):
    names = ("sel16265", "sel30", "sel853", "sele0406")
    marks = summarise_errors([delineate_record(shared / "data" / "qtdb" / name) for name in names])["marks"]
    for name, limit in {"p_onset": 25, "qrs_onset": 16, "qrs_end": 16, "t_end": 40}.items():
        assert name in MARKS and marks[name]["found"] > 0.9
        assert marks[name]["sd_ms"] <= limit and abs(marks[name]["mean_ms"]) <= limit


def test_a_flat_top_does_not_end_the_qrs_complex():
    beat = draw_beat(qrs=0) + np.interp(TIME, [-0.04, 0, 0.06, 0.09], [0, 1.5, 1.5, 0])
    assert mark(beat)[0, MARKS.index("qrs_end")] == pytest.approx(0.09, abs=0.016)
