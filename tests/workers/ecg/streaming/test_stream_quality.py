import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.workers.ecg.faults import add_noise, add_spikes, drop_samples, make_beats, make_other, wrap
from tests.workers.ecg.streams import make_ecg, stream_through, tabulate
from workers.ecg.streaming.stream import BeatStream, measure_signal

FS = 250.0
SIGNAL, BEATS = make_beats()


def make_troubled():
    """Pacing spikes, noise, louder noise, a converter that wraps, and tall T waves."""
    signal, beats = make_beats(seconds=90)
    signal = add_noise(add_noise(add_spikes(signal, FS, beats[:10]), FS, 20, 35, 0.2), FS, 50, 70, 1.2)
    return np.concatenate([signal, wrap(SIGNAL[:2000], -0.4, 0.25), make_beats(t_wave=2, seconds=12)[0]])


TROUBLED = make_troubled()


@settings(max_examples=6)
@given(st.lists(st.integers(0, len(TROUBLED)), max_size=25))
def test_neither_chunking_nor_resuming_changes_what_the_checks_say(cuts):
    stream, parts = BeatStream(FS), []
    for block in np.split(TROUBLED, sorted(cuts)):
        parts.append(stream.push(block))
        state, stream = stream.state(), BeatStream(FS)
        stream.restore(state)
    rows, losses = tabulate([*parts, stream.finish()])
    whole, all_losses = stream_through(TROUBLED, FS)
    np.testing.assert_array_equal(rows, whole)
    assert losses == all_losses and len(losses) >= 2 and any(part.noisy.any() for part in parts)


@pytest.mark.parametrize(
    "signal",
    [
        make_beats(t_wave=1.5)[0],
        make_beats(t_wave=3)[0],
        add_spikes(SIGNAL, FS, BEATS),
        drop_samples(SIGNAL, 0.01),
    ],
    ids=["tall T", "taller T", "paced", "missing samples"],
)
def test_the_beats_are_found_despite(signal):
    rows, losses = stream_through(signal, FS)
    np.testing.assert_allclose(rows[:, 0], BEATS, atol=0.02)
    assert losses == []


@pytest.mark.parametrize(
    "signal",
    [
        *(make_other(kind) for kind in ("white", "motion", "pulse", "square")),
        make_beats(320)[0],
        wrap(SIGNAL, -0.4, 0.25),
    ],
    ids=["white", "motion", "pulse", "square", "too fast", "wrapped"],
)
def test_what_cannot_be_read_is_a_loss_of_signal(signal):
    rows, losses = stream_through(np.concatenate([SIGNAL, signal]), FS)
    assert len(losses) == 1 and 19 < losses[0] < 24 and rows[-1, 0] < 22


@pytest.mark.parametrize("start", [0, 8])
def test_beats_are_found_again_soon_after_a_giant_artefact(start):
    signal = SIGNAL.copy()
    random = np.random.default_rng(0)
    for place in np.arange(start + 0.3, start + 6, 0.55):  # Each jolt has a shape of its own.
        jolt = np.hanning(40) * np.sin(np.linspace(0, random.uniform(5, 20), 40) + random.uniform(0, 6))
        signal[round(place * FS) :][:40] += 30 * jolt
    found = stream_through(signal, FS)[0][:, 0]
    np.testing.assert_allclose(found[found > start + 7.5], BEATS[start + 7.5 < BEATS], atol=0.02)


def test_the_checks_change_nothing_in_a_clean_stream_with_ectopic_beats():
    signal = make_ecg(60, ectopic=0.4)[0]
    checked, unchecked = (tabulate(list(measure_signal(signal, 500.0, checks))) for checks in (True, False))
    np.testing.assert_array_equal(checked[0], unchecked[0])
