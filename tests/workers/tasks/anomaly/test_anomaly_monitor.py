from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.workers.ecg.faults import add_noise
from tests.workers.ecg.streams import LOOSE, loosen, make_ecg
from workers.ecg.sources.synthetic import SyntheticSource
from workers.ecg.streaming.intervals import NORMAL_HIGH, NORMAL_LOW
from workers.errors import UserError
from workers.files import Bundle
from workers.htm.sdr import unpack
from workers.tasks.anomaly.beats import prepare_streamed_beats
from workers.tasks.anomaly.encoding import encode_intervals
from workers.tasks.anomaly.monitor import Beat, Monitor, NoisySignal, NoSignal, load_anomaly_model
from workers.tasks.anomaly.scorer import Scorer
from workers.tasks.anomaly.settings import AnomalySettings, describe_pooler

FS = 500.0
QUICK = AnomalySettings(warmup=20)
VARIANTS = [QUICK, AnomalySettings(warmup=20, encoder="both", cells=4, max_boost=2, likelihood=True)]


def watch(chosen, *parts):
    monitor = Monitor(chosen, FS)
    return [event for part in parts for event in monitor.push(part)] + monitor.finish()


@settings(max_examples=8)
@given(st.sampled_from(VARIANTS), st.lists(st.integers(0, 30_000), max_size=20))
def test_any_chunking_gives_the_same_scores(chosen, cuts):
    signal = loosen(make_ecg(60)[0], FS, "zero", 30, 34)
    assert watch(chosen, *np.split(signal, sorted(cuts))) == watch(chosen, signal)


@settings(max_examples=8)
@given(st.floats(25, 55), st.sampled_from(LOOSE))
def test_changing_the_future_changes_no_score_of_a_second_ago(now, kind):
    signal = make_ecg(60)[0]
    first, second = watch(QUICK, signal), watch(QUICK, loosen(signal, FS, kind, now, 60))
    given_by_now = sum(event.time <= now - 1 for event in first)
    assert first[:given_by_now] == second[:given_by_now]
    assert first != second


def test_the_task_gives_the_monitors_scores_and_uses_no_label():
    recording = SyntheticSource(subjects=1, recordings=1, seconds=150, ectopic=0.1).load(0)
    relabelled = replace(recording, labels=replace(recording.labels, samples=recording.labels.samples // 2))
    arrays = prepare_streamed_beats(None, True, relabelled).arrays
    scores = Scorer(QUICK).score(arrays["deviations"], arrays["intervals"], arrays["disturbed"])
    beats = watch(QUICK, recording.signal[0])
    assert [beat.score for beat in beats] == scores.tolist()
    alerts, ectopic = np.array([beat.alert for beat in beats]), recording.labels.symbols != "N"
    assert not alerts[:20].any() and alerts[20:-1][ectopic[20:-1]].all() and alerts[~ectopic].mean() < 0.05


def test_it_is_learning_that_tells_beats_apart():
    beats = watch(AnomalySettings(memory_increment=0), make_ecg(60)[0])
    assert {beat.score for beat in beats if beat.status != "disturbed"} == {1.0}


def test_bigeminy_stays_abnormal_unless_every_beat_is_learned():
    deviations = np.zeros((600, 6))
    deviations[101::2] = 0.3, 0.3, 0.3, 1.2, 1.2, 1.2
    guarded, eager = (
        Scorer(AnomalySettings(learn_limit=limit)).score(deviations, np.ones((600, 6)), np.zeros(600, bool))
        for limit in (QUICK.learn_limit, 1)
    )
    assert guarded[-2] < QUICK.threshold < guarded[-1]
    assert eager[-1] < QUICK.threshold


@pytest.mark.parametrize("kind", LOOSE)
@pytest.mark.parametrize("start", [35.0, 35.3, 35.6])
def test_a_loose_lead_is_no_signal_and_no_alert(kind, start):
    events = watch(QUICK, loosen(make_ecg(60, ectopic=0)[0], FS, kind, start, 47))
    (loss,) = (event for event in events if isinstance(event, NoSignal))
    beats = [event for event in events if isinstance(event, Beat) and event.time > start - 2]
    assert start <= loss.time <= start + 3.1
    assert not any(beat.alert or start + 0.1 < beat.time < 46.9 for beat in beats)
    assert sum(beat.status == "ok" and beat.time > 47 for beat in beats) >= 8


def test_noise_is_announced_instead_of_alerts_and_the_watch_goes_on_after_it():
    signal, seconds, symbols = make_ecg(150, ectopic=0.05)
    noisy = add_noise(signal, FS, 50, 100, 0.25)
    events = watch(QUICK, noisy)
    (notice,) = (event for event in events if isinstance(event, NoisySignal))
    within = [event for event in events if isinstance(event, Beat) and 56 < event.time < 100]
    assert 50 < notice.time < 56 and len(within) > 40
    assert {(beat.status, beat.alert, beat.intervals["qt"]) for beat in within} == {("noisy", False, None)}
    alerts = [event.time for event in events if isinstance(event, Beat) and event.alert and event.time > 106]
    np.testing.assert_allclose(alerts, seconds[(symbols != "N") & (seconds > 106)], atol=0.05)
    unchecked = watch(AnomalySettings(warmup=20, signal_checks=False), noisy)
    assert sum(isinstance(event, Beat) and event.alert and 56 < event.time < 100 for event in unchecked) > 20


def test_noise_does_not_count_towards_the_warm_up():
    events = watch(QUICK, add_noise(make_ecg(90, ectopic=0)[0], FS, 0, 50, 0.25))
    statuses = [event.status for event in events if isinstance(event, Beat)]
    assert statuses.count("noisy") > 40 and statuses.count("warmup") >= QUICK.warmup - 2


def test_a_labelled_beat_in_a_poor_stretch_stays_among_the_labels():
    recording = SyntheticSource(subjects=1, recordings=1, seconds=60).load(0)
    signal = add_noise(recording.signal[0], FS, 20, 40, 5, (1, 20))[None]
    arrays = prepare_streamed_beats(None, True, replace(recording, signal=signal, leads=("II",))).arrays
    missed = np.delete(arrays["label_seconds"], arrays["pairs"][:, 1])
    assert len(arrays["label_seconds"]) == len(recording.labels.samples) and len(missed) >= 18


def test_a_model_that_predates_the_checks_has_none(tmp_path):
    header = {"settings": QUICK.model_dump(mode="json", exclude={"signal_checks"})}
    Bundle("anomaly model", 1, header, {}).save(tmp_path / "model")
    assert load_anomaly_model(tmp_path / "model") == QUICK.model_copy(update={"signal_checks": False})


@pytest.mark.parametrize("chosen", VARIANTS)
def test_a_resumed_stream_goes_on_as_if_unbroken(chosen, tmp_path):
    signal = loosen(add_noise(make_ecg(60)[0], FS, 8, 22, 0.25), FS, "missing", 30, 34)
    monitor, events = Monitor(chosen, FS), []
    for part in np.split(signal, [0, 3, 9001, 16_000]):
        events += monitor.push(part)
        monitor.save(tmp_path / "state")
        monitor = Monitor.load(tmp_path / "state")
    assert events + monitor.finish() == watch(chosen, signal)


@pytest.mark.parametrize(
    ("header", "dropped"), [({"fs": 0}, ""), ({}, "stream/blender/rr"), ({}, "htm/pooler/permanences")]
)
def test_a_damaged_state_is_named(tmp_path, header, dropped):
    path = tmp_path / "state"
    Monitor(QUICK, FS).save(path)
    bundle = Bundle.load(path, "monitor state", 3)
    bundle.arrays.pop(dropped, None)
    replace(bundle, header=bundle.header | header).save(path)
    with pytest.raises(UserError, match="state is damaged"):
        Monitor.load(path)


@given(st.integers(11, 200), st.floats(0, 1), st.floats(0, 1), st.floats(0.5, 400))
def test_normal_intervals_overlap_and_share_no_bit_with_others(bits, one, other, beyond):
    rows = [NORMAL_LOW + share * (NORMAL_HIGH - NORMAL_LOW) for share in (one, other)]
    rows += [NORMAL_LOW - beyond, NORMAL_HIGH + beyond, np.full(6, np.nan)]
    codes = unpack(encode_intervals(np.array(rows), bits), 6 * bits).reshape(5, 6, bits)
    run = bits * 2 // 11
    assert (codes.sum(axis=2) == run).all()
    assert ((codes[0] & codes[1]).sum(axis=1) >= run / 2).all()
    assert codes[1:].sum(axis=0).max() == 1


def test_max_boost_is_the_boost_of_a_column_that_never_wins():
    config = describe_pooler(AnomalySettings(max_boost=5))
    assert np.exp(config.boost_strength * config.active / config.column_shape[0]) == pytest.approx(5)
