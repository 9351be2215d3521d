"""Beats and their features have the same bits with and without the processor's newer instructions."""

import os
import platform
import subprocess
import sys

import pytest

SCRIPT = """
import hashlib
import numpy as np
from workers.ecg.beats import features, relative
from workers.ecg.beats.cut import cut_beats
from workers.ecg.beats.offline_detector import find_beats
from workers.ecg.dsp.denoise import denoise
from workers.ecg.dsp.uniform import cut_windows, make_uniform, move_samples
from workers.ecg.recording import Recording

# Whole numbers make an input that is the same everywhere. Its second half repeats, which makes ties.
random = np.random.default_rng(0)
beat = np.interp(np.arange(200), [0, 60, 66, 72, 110, 130, 150], [0, 0, 1000, -100, 0, 250, 0]).round()
half = np.concatenate([beat[:length] for length in random.integers(160, 200, 60)])
half += random.integers(-20, 20, len(half))
recording = Recording(np.tile(half, 2) / 1000, fs=250)
signal, starts = make_uniform(recording, [0])
peaks = move_samples(find_beats(recording.signal[0], 250), 250, 360)
assert len(peaks) == 120
waves = cut_windows(denoise(signal, "wavelet"), peaks, np.arange(-128, 128))
for values in (
    peaks,
    cut_beats(recording, [0], (1, 40), checks=True).waves,
    relative.describe_beats(signal, peaks, starts),
    features.describe_statistics(waves),
    features.describe_spectrum(waves, np.full(len(waves), 360)),
    *features.decompose(waves, "db4", 4),
):
    print(hashlib.sha256(values.tobytes()).hexdigest())
"""
PLAIN = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL",
    "OPENBLAS_CORETYPE": "Nehalem",
    "NUMBA_CPU_NAME": "generic",
}


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="The names are those of x86 instruction sets.")
def test_an_old_processor_gives_the_same_bits():
    usual, plain = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | changes).split()
        for changes in ({}, PLAIN)
    )
    assert len(usual) == 8 and usual == plain
