"""Arrays in: making recordings, reading them, and finding their beats."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecgswarm
from ecgswarm import Recording, UserError
from workers.ecg.sources.arrays import ArraySource

SIGNAL = np.arange(600.0)


@given(st.integers(1, 12), st.integers(13, 200), st.booleans())
def test_time_is_the_longer_axis(leads, samples, turned):
    signal = np.random.default_rng(0).random((leads, samples), np.float32)
    recording = Recording(signal.T if turned else signal, fs=100)
    assert np.array_equal(recording.signal, signal)
    assert len(set(recording.leads)) == leads
    assert not np.shares_memory(recording.signal, signal)


def test_it_takes_what_a_notebook_holds():
    table = pd.DataFrame({"I": [0, 500, np.inf], "II": [1000, None, 0]})
    facts = {
        "date": pd.Timestamp("2024-03-01 09:30"),
        "sex": "F",
        "age": np.int64(40),
        "subject": np.int64(7),
    }
    recording = Recording(table, fs=np.int64(250), unit="uV", labels=([2, 1, 0], "V+N"), name="x", **facts)
    np.testing.assert_allclose(recording.signal, [[0, 0.5, np.nan], [1, np.nan, 0]], rtol=1e-6)
    assert (recording.name, recording.subject, recording.leads) == ("x", "7", ("I", "II"))
    assert (recording.date, recording.sex, recording.age) == ("2024-03-01", "female", 40)
    assert (recording.labels.samples.tolist(), recording.labels.symbols.tolist()) == ([0, 2], ["N", "V"])
    assert Recording(signal=[1, 2], fs=500, subject="a", name="n", leads="II").signal.shape == (1, 2)


def test_the_released_constructor_keeps_its_signal():
    signal = np.zeros((1, 5), np.float32)
    recording = Recording("name", "ann", 500.0, ("II",), signal, "2024-03-01")
    assert recording.signal is signal is replace(recording, subject="bo").signal
    assert (recording.name, recording.subject, recording.date) == ("name", "ann", "2024-03-01")


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"fs": None}, "needs its sampling rate"),
        ({"fs": 0.002}, "outside the limits"),
        ({"signal": []}, "no samples"),
        ({"signal": ["a"]}, "array of numbers"),
        ({"signal": np.zeros((2, 3, 4))}, r"but has \(2, 3, 4\)"),
        ({"leads": ["I", "II"]}, "has 1 leads"),
        ({"unit": "counts"}, "one of V, mV, uV"),
        ({"date": "1/3/24"}, "such as '2024-03-01'"),
        ({"sex": 1}, "'female', 'male'"),
        ({"labels": [1, 2, 3]}, "a pair"),
        ({"labels": ([1, 2], "N")}, "got 2 and 1"),
        ({"labels": ([0.8], "N")}, "whole number of samples"),
        ({"labels": ([600], "N")}, "below 600"),
        ({"labels": ([1], ["normal"])}, "WFDB's symbols"),
    ],
)
def test_a_mistake_is_named(wrong, words):
    with pytest.raises(UserError, match=words):
        Recording(**{"signal": SIGNAL, "fs": 500} | wrong)


def test_a_cohort_is_ordered_by_subject_and_date_and_named():
    def make(subject, day=None, name=""):
        return Recording(SIGNAL, fs=500, subject=subject, date=day and datetime.date(2024, 1, day), name=name)

    source = ArraySource([make("p10", 9, "late"), make("p2", name="a"), make("p10", 3, "a"), make("p2", 1)])
    assert source.names() == ["p2/1", "p2/2", "p10/1", "late"]
    assert [source.load(n).date for n in range(4)] == [None, "2024-01-01", "2024-01-03", "2024-01-09"]


def test_the_fingerprint_follows_all_that_a_recording_holds():
    changes = [{}, {"signal": -SIGNAL}, {"fs": 250}, {"subject": "b"}, {"age": 3}, {"labels": ([1], "V")}]
    prints = [
        ArraySource([Recording(**{"signal": SIGNAL, "fs": 500, "subject": "a"} | change)]).fingerprint()
        for change in [*changes, {}]
    ]
    assert len(set(prints)) == len(changes)
    assert prints[0] == prints[-1]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([], "holds no recording"),
        (np.zeros((3, 600)), "Item 0 of the data is of the type ndarray"),
        ([Recording(SIGNAL, fs=500)], "has no subject"),
        (5, "a path or a list"),
    ],
)
def test_data_that_is_no_cohort_is_refused(data, words):
    with pytest.raises(UserError, match=words):
        ecgswarm.run("identify", data=data)


def test_beats_are_found_alike_in_a_recording_an_array_and_a_file():
    (recording,) = ecgswarm.read_recordings("synthetic:subjects=1,recordings=1,seconds=10")
    np.savetxt("one.csv", recording.signal[0], header="II (mV)", comments="")
    beats = ecgswarm.find_beats(recording)
    assert recording.synthetic
    assert np.abs(beats[:, None] - recording.labels.samples).min(axis=0).max() <= 5
    assert np.array_equal(ecgswarm.find_beats(recording.signal[0], 500), beats)
    assert np.array_equal(ecgswarm.find_beats("one.csv", fs=500), beats)
    assert ecgswarm.read_recording("one.csv", fs=500, subject="ann").subject == "ann"
    with pytest.raises(UserError, match="needs its sampling rate"):
        ecgswarm.find_beats(recording.signal[0])
    with pytest.raises(UserError, match="The recording has no lead 'V5'"):
        ecgswarm.find_beats(recording.signal[0], 500, lead="V5")
    with pytest.raises(UserError, match="at 500 Hz, not 250"):
        ecgswarm.find_beats(recording, 250)
