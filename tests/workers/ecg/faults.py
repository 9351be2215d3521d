"""Synthetic ECG with what goes wrong in real recordings, and synthetic signals that are no ECG."""

import numpy as np
from scipy.signal import butter, sosfiltfilt, square


def make_beats(rate=70, seconds=20, fs=250.0, t_wave=0.3, t_width=0.04, qrs_width=0.01, jitter=0.02):
    """Return a lead whose R waves are 1 mV tall, and their times in seconds."""
    random, rr = np.random.default_rng(0), 60 / rate
    time = np.arange(round(seconds * fs)) / fs
    intervals = rr * (1 + jitter * random.uniform(-1.7, 1.7, round(2 * seconds / rr) + 2))
    beats = 0.5 * min(rr, 1.2) + np.cumsum([0, *intervals])
    beats = beats[beats < seconds - 0.1]
    pace = min(1, (rr / 0.8) ** 0.5)
    waves = [
        (-0.16 * pace, 0.022 * pace, 0.12),
        (-2.5 * qrs_width, 0.7 * qrs_width, -0.1),
        (0, qrs_width, 1),
        (2.6 * qrs_width, qrs_width, -0.2),
        (0.27 * pace, t_width * pace, t_wave),
    ]
    signal = 0.015 * random.standard_normal(len(time))
    for beat in beats:
        near = slice(*np.searchsorted(time, [beat - 0.4, beat + 0.6]))
        for offset, width, height in waves:
            signal[near] += height * np.exp(-0.5 * np.minimum((time[near] - beat - offset) / width, 9) ** 2)
    return signal, beats


def make_noise(seconds, fs, low, high, seed=0):
    """Noise between two frequencies, with a standard deviation of 1."""
    white = np.random.default_rng(seed).standard_normal(round(seconds * fs))
    noise = sosfiltfilt(butter(3, (low, high), "bandpass", fs=fs, output="sos"), white)
    return noise / noise.std()


NOT_ECG = (
    "white",
    "drift",
    "muscle",
    "motion",
    "hum",
    "slow sine",
    "breathing",
    "pulse",
    "square",
    "counter",
)


def make_other(kind, seconds=20, fs=250.0):
    time = np.arange(round(seconds * fs)) / fs
    white, phase = np.random.default_rng(1).standard_normal(len(time)), time % 0.83
    pulse = np.exp(-0.5 * ((phase - 0.2) / 0.06) ** 2) + 0.4 * np.exp(-0.5 * ((phase - 0.45) / 0.09) ** 2)
    return {
        "white": 0.05 * white,
        "drift": 0.02 * np.cumsum(white),
        "muscle": make_noise(seconds, fs, 20, 100)
        * (0.02 + 0.5 * (make_noise(seconds, fs, 0.2, 1, 2) > 0.5)),
        "motion": make_noise(seconds, fs, 1, 20),
        "hum": np.sin(2 * np.pi * 50 * time) + 0.02 * white,
        "slow sine": np.sin(2 * np.pi * 1.2 * time),
        "breathing": np.sin(2 * np.pi * 0.25 * time) + 0.01 * white,
        "pulse": pulse + 0.003 * white,
        "square": 0.5 * square(2 * np.pi * time) + 0.003 * white,
        "counter": time,
    }[kind]


def add_noise(signal, fs, start, stop, size, band=(0.7, 6)):
    """Add noise like that of a moving electrode, of `size` mV, between two times."""
    noisy = signal.astype(float)
    noisy[round(start * fs) : round(start * fs) + round((stop - start) * fs)] += size * make_noise(
        stop - start, fs, *band
    )
    return noisy


def add_spikes(signal, fs, beats, before=(0.22, 0.04), height=6.0, seconds=0.002):
    """Add a pacing spike at each of these times before each beat."""
    paced = signal.copy()
    for first in np.rint(np.subtract.outer(beats, before).ravel() * fs).astype(int):
        paced[first : first + max(1, round(seconds * fs))] += height
    return paced


def wrap(signal, low, high):
    """What a converter gives that overflows outside this range."""
    return (signal - low) % (high - low) + low


def drop_samples(signal, share):
    """Let this share of the samples be missing, here and there."""
    return np.where(np.random.default_rng(2).random(len(signal)) < share, np.nan, signal)


def make_slow_beats(fs, intervals, delay, height, rise, fall):
    """Return 30 s of beats with these intervals in turn and a late T wave, and their times in seconds."""
    time = np.arange(round(30 * fs)) / fs
    beats = 0.8 + np.cumsum([0, *intervals * 30])
    beats = beats[beats < 29.2]
    signal = 0.008 * np.random.default_rng(0).standard_normal(len(time))
    for beat in beats:
        signal += make_bump(time, beat, 0.011) - 0.15 * make_bump(time, beat + 0.03, 0.01)
        signal += height * make_bump(time, beat + delay, np.where(time < beat + delay, rise, fall))
    return signal, beats


def make_bump(time, centre, width):
    return np.exp(-0.5 * np.minimum(np.abs(time - centre) / width, 9) ** 2)
