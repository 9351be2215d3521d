"""The model as a stream: its look-ahead, its state, and its episodes."""

from itertools import pairwise

import numpy as np
import pytest

from workers.errors import UserError
from workers.tasks.rhythm.detectors import COSEN, HISTORY, MATCHER, PETRENAS, find_matches
from workers.tasks.rhythm.episodes import (
    EpisodeEnded,
    EpisodeStarted,
    EpisodeTracker,
    count_overlapping,
    find_episodes,
)
from workers.tasks.rhythm.intervals import Intervals, Past
from workers.tasks.rhythm.memories import shuffle_intervals
from workers.tasks.rhythm.model import RhythmStream
from workers.tasks.rhythm.scorer import score_intervals
from workers.tasks.rhythm.windows import LOOK_AHEAD, Windows, average_stretch, split_windows


def make_intervals(seed):
    """Sinus rhythm, fibrillation and sinus rhythm again, with a few gaps."""
    random = np.random.default_rng(seed)
    parts = [
        random.normal(0.85, 0.015, 150),
        random.lognormal(-0.4, 0.2, 200),
        random.normal(0.8, 0.015, 150),
    ]
    intervals = np.concatenate(parts).round(3)
    times = np.cumsum(intervals)
    intervals[[0, 1, *random.integers(len(intervals), size=4)]] = np.nan
    return times, intervals


@pytest.mark.parametrize("seed", range(3))
def test_scores_and_events_do_not_depend_on_cuts_or_restarts(model, seed):
    times, intervals = make_intervals(seed)
    cuts = sorted([0, 0, 1, 2, 17, *np.random.default_rng(seed).integers(500, size=12), 500])
    stream, parts = RhythmStream(model), []
    for start, stop in pairwise(cuts):
        parts.append(stream.push(times[start:stop], intervals[start:stop]))
        assert sum(len(part.scores) for part in parts) == max(stop - LOOK_AHEAD, 0)
        state, stream = stream.state(), RhythmStream(model)
        stream.restore(state)
    parts.append(stream.finish())

    whole = score_intervals(model.learned, intervals)[0]
    np.testing.assert_array_equal(np.concatenate([part.scores for part in parts]), whole)
    np.testing.assert_array_equal(np.concatenate([part.times for part in parts]), times)
    ((start, stop),) = find_episodes(times, whole >= model.threshold)
    assert [event for part in parts for event in part.events] == [
        EpisodeStarted(start),
        EpisodeEnded(start, stop),
    ]
    assert (start, stop) == pytest.approx((times[150], times[349]), abs=15)


def test_a_score_uses_16_later_beats_and_no_more(model):
    intervals = make_intervals(0)[1]
    changed = intervals.copy()
    changed[160:] = 1.9
    differs = score_intervals(model.learned, intervals)[0] != score_intervals(model.learned, changed)[0]
    assert differs.argmax() == 160 - 16


@pytest.mark.parametrize("detector", [MATCHER, COSEN, PETRENAS])
def test_a_rivals_values_use_no_later_beat_and_only_the_past_that_is_kept(detector):
    intervals = make_intervals(1)[1]
    for arguments in detector.grid:
        whole = np.array(detector.measure(Intervals(Past(HISTORY).extend(intervals)), **arguments))
        past = Past(HISTORY)
        parts = [
            detector.measure(Intervals(past.extend(part)), **arguments) for part in np.split(intervals, [200])
        ]
        np.testing.assert_array_equal(
            np.hstack([np.array(part)[:, HISTORY:] for part in parts]), whole[:, HISTORY:]
        )


def test_matches_are_counted_among_the_beats_before():
    shares = find_matches(np.array([0, 0, 1, 2, 1, 2, 5, 1, 2.0]), 0.1, 6)
    np.testing.assert_allclose(shares[:, -1], [2 / 6, 2 / 6, 0])


def test_windows_average_the_known_beats_around_each():
    random = np.random.default_rng(0)
    values, known = random.random(120), random.random(120) < 0.8
    known[50:90] = False
    windows = Windows(1)
    rows = np.vstack([windows.push([values], known), windows.finish()])
    means = split_windows(rows)[:, :, 0]
    assert means[3, 0] == pytest.approx(values[:20][known[:20]].mean(), abs=1e-4)
    assert means[20, 1] == pytest.approx(values[20:37][known[20:37]].mean(), abs=1e-4)
    assert means[60, 2] == means[60, 0]  # Its own window is empty.
    assert np.isnan(means[70, 0])
    np.testing.assert_array_equal(average_stretch([values], known, every=7), rows[::7])


def test_beats_with_no_interval_near_them_score_nothing(model):
    assert score_intervals(model.learned, np.full(40, np.nan))[0].tolist() == [0] * 40


def test_damaged_state_is_refused(model):
    stream = RhythmStream(model)
    stream.push(*make_intervals(0))
    state = stream.state()
    for name in state:
        for damaged in (np.full(np.shape(state[name]), np.inf), np.zeros((2, 2, 2, 2))):
            with pytest.raises(UserError, match="damaged"):
                RhythmStream(model).restore(state | {name: damaged})


def test_an_episode_lasts_30_seconds_and_survives_a_short_break():
    times = np.arange(300.0)
    positive = np.zeros(300, bool)
    positive[10:39] = positive[60:80] = positive[88:100] = positive[250:] = True
    assert find_episodes(times, positive).tolist() == [[60, 99], [250, 299]]
    tracker = EpisodeTracker()
    heard = {at: events for at in range(300) if (events := tracker.push(times[[at]], positive[[at]]))}
    assert heard == {90: [EpisodeStarted(60)], 110: [EpisodeEnded(60, 99)], 280: [EpisodeStarted(250)]}


def test_an_episode_does_not_span_a_long_gap():
    times = np.concatenate([np.arange(40.0), np.arange(100.0, 140)])
    assert find_episodes(times, np.ones(80, bool)).tolist() == [[0, 39], [100, 139]]


def test_overlaps_count_each_episode_once():
    long, short = np.array([[0, 100], [200, 240.0]]), np.array([[10, 45], [50, 90], [150, 190.0]])
    assert (count_overlapping(long, short), count_overlapping(short, long)) == (1, 2)
    assert count_overlapping(long, np.empty((0, 2))) == 0


def test_shuffling_keeps_each_32_intervals_and_the_gaps():
    intervals = make_intervals(2)[1]
    shuffled = shuffle_intervals(intervals, 0)
    np.testing.assert_array_equal(np.isnan(shuffled), np.isnan(intervals))
    np.testing.assert_array_equal(np.sort(shuffled[64:96]), np.sort(intervals[64:96]))
    assert np.mean(shuffled == intervals) < 0.15
