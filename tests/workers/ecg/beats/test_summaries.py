import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.ecg.beats.offline_detector import find_beats
from workers.ecg.beats.shape_summary import summarise_shapes
from workers.ecg.beats.timing_summary import summarise_timing
from workers.ecg.dsp.uniform import RATE, make_uniform
from workers.ecg.sources.synthetic import SyntheticSource

(LEAD,), _ = make_uniform(SyntheticSource(subjects=1, recordings=1, seconds=10).load(0), [0])
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def time(intervals, usual=True):
    count = len(intervals)
    return summarise_timing(np.array(intervals, float), np.full(count, usual), np.ones(count, bool))


def test_an_early_beat_differs_from_a_false_one_and_bigeminy_from_disorder():
    steady = [0.8] * 6
    assert time([*steady, 0.5, 1.1, *steady])["usual: early"] == 1 / 14
    assert time([*steady, 0.4, 0.4, *steady])["usual: jolt"] == 0
    bigeminy, disorder = time([0.5, 1.1] * 15), time(np.random.default_rng(0).uniform(0.5, 1.1, 30))
    assert bigeminy["all: change in two 90%"] == 0 < disorder["all: change in two 25%"]
    assert bigeminy["all: entropy"] < disorder["all: entropy"]


def test_a_lead_upside_down_and_larger_differs_in_direction_and_size_alone():
    peaks = find_beats(LEAD, RATE)
    upright, turned = (summarise_shapes(lead, peaks).values for lead in (LEAD, -2 * LEAD))
    changed = {name for name in upright if turned[name] != pytest.approx(upright[name], abs=1e-5)}
    assert changed == {"direction", "size"}
    assert 0.02 < upright["QRS width"] < 0.12


@given(st.sets(st.integers(0, 3 * RATE), max_size=6), st.sampled_from([0, 1]), st.booleans())
def test_any_beats_give_the_same_names_in_the_same_order(peaks, gain, usual):
    peaks = np.array(sorted(peaks), np.int64)
    shapes = summarise_shapes(gain * LEAD[: 3 * RATE], peaks).values
    timing = time(np.diff(peaks, prepend=np.nan) / RATE, usual)
    assert list(shapes) == list(summarise_shapes(LEAD, np.array([RATE])).values)
    assert list(timing) == list(time([0.8] * 9))
    assert not np.isinf([*shapes.values(), *timing.values()]).any()
