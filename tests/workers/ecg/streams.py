"""Signals and helpers for the tests of streams."""

from functools import cache

import numpy as np

from workers.ecg.dsp.filters import resample
from workers.ecg.sources.synthetic import SyntheticSource
from workers.ecg.streaming.stream import BeatStream


@cache
def make_ecg(seconds=60, fs=500.0, ectopic=0.1, seed=0):
    """A synthetic lead, with the seconds and symbols of its beats."""
    recording = SyntheticSource(subjects=1, recordings=1, seconds=seconds, ectopic=ectopic, seed=seed).load(0)
    signal = resample(recording.signal[0], recording.fs, fs)
    signal.flags.writeable = False
    return signal, recording.labels.samples / recording.fs, recording.labels.symbols


def tabulate(parts):
    """All that a stream measured: one row per beat, and the losses of signal."""
    rows = [
        np.column_stack(
            [
                one.beats.seconds,
                one.beats.rr,
                one.beats.following,
                one.beats.disturbed,
                one.marks,
                one.deviations,
            ]
        )
        for one in parts
    ]
    return np.concatenate(rows), [time for one in parts for time in one.losses]


def stream_through(signal, fs, cuts=()):
    stream = BeatStream(fs)
    return tabulate([*map(stream.push, np.split(signal, cuts)), stream.finish()])


def loosen(signal, fs, kind, start, stop):
    """Replace a stretch by what a loose lead gives."""
    signal, span = signal.copy(), slice(round(start * fs), round(stop * fs))
    count = span.stop - span.start
    noise = np.random.default_rng(round(start * 100)).standard_normal(count)
    signal[span] = {
        "missing": np.nan,
        "zero": 0.0,
        "rail": 5.0,
        "noisy rail": 5.0 + 0.005 * noise,
        "faint noise": 0.01 * noise,
        "loud noise": 1.0 * noise,
        "hum": 2 * np.sin(2 * np.pi * 60 * np.arange(count) / fs) + 0.02 * noise,
    }[kind]
    return signal


LOOSE = ("missing", "zero", "rail", "noisy rail", "faint noise", "loud noise", "hum")
