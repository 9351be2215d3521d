import pickle

import numpy as np
import pytest

from workers.ecg.dsp.filters import bandpass
from workers.ecg.sources.open import is_synthetic, open_source
from workers.ecg.sources.synthetic import SyntheticSource
from workers.errors import UserError


def test_a_recording_depends_only_on_the_seed_and_its_place():
    small, large = open_source("synthetic:subjects=3"), open_source("synthetic:subjects=25000")
    assert np.array_equal(small.load(4).signal, pickle.loads(pickle.dumps(large)).load(4).signal)
    other = open_source("synthetic:subjects=3,seed=1")
    assert not np.array_equal(small.load(4).signal, other.load(4).signal)
    assert len({source.fingerprint() for source in (small, large, other)}) == 3
    assert small.fingerprint() == open_source("synthetic: seconds=20, subjects=3").fingerprint()


def test_a_person_keeps_their_facts_and_comes_on_several_days():
    source = open_source("synthetic")
    visits = [source.load(index) for index in range(3)]
    assert [visit.name for visit in visits] == source.names()[:3]
    assert len({(visit.subject, visit.sex, visit.age) for visit in visits}) == 1
    assert visits[0].date < visits[1].date < visits[2].date


def test_identification_across_recordings_is_possible_but_not_trivial():
    source = open_source("synthetic:recordings=2")
    beats, people = ([], []), ([], [])
    for index in range(80):
        recording = source.load(index)
        signal = bandpass(recording.signal[0], 500, 0.7, 40)
        for peak in recording.labels.samples[1:-1]:
            beats[index % 2].append(signal[peak - 140 : peak + 244 : 4])
            people[index % 2].append(index // 2)
    gallery, probes = map(np.array, beats)
    nearest = ((gallery**2).sum(axis=1) - 2 * probes @ gallery.T).argmin(axis=1)
    assert 0.7 < np.mean(np.array(people[0])[nearest] == people[1]) < 0.95


def test_ectopic_beats_are_labelled_and_early():
    assert set(open_source("synthetic").load(0).labels.symbols) == {"N"}
    labels = open_source("synthetic:seconds=300,ectopic=0.1").load(0).labels
    intervals, symbols = np.diff(labels.samples), labels.symbols[1:]
    assert set(symbols) == {"N", "A", "V"}
    assert intervals[symbols != "N"].max() < intervals[symbols == "N"].min()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("subject=3", "Did you mean 'subjects'"),
        ("subjects=two", "a whole number, not 'two'"),
        ("subjects=0", "from 1 to"),
        ("seconds=nan", "seconds must be from"),
        ("subjects=1000000,recordings=9", "recordings must be from 1 to 2"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(UserError, match=message):
        open_source(f"synthetic:{options}")


def test_a_path_that_starts_alike_is_not_the_cohort():
    assert is_synthetic("synthetic:seed=1")
    assert not any(map(is_synthetic, ["synthetic_data", "./synthetic", "synthetic/a"]))


def test_episodes_are_irregular_and_leave_other_cohorts_as_they_were():
    recording = SyntheticSource(subjects=1, recordings=1, seconds=300, af=0.4).load(0)
    assert [episode.rhythm for episode in recording.episodes] == ["N", "AFIB", "N", "B"]
    times = recording.labels.samples / recording.fs
    sinus, fibrillation = (
        np.diff(times[(times > start) & (times < stop)]) for start, stop, _ in recording.episodes[:2]
    )
    assert fibrillation.std() > 2 * sinus.std()
    assert set(recording.labels.symbols) == {"N", "V"}
    assert SyntheticSource().load(0).episodes == ()
    assert SyntheticSource(af=0.4).fingerprint() != SyntheticSource().fingerprint()
