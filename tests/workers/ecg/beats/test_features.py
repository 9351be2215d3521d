"""Denoising, segments and features."""

import numpy as np
import pytest
import pywt
from scipy import stats

from workers.ecg.beats.features import decompose, describe_moments, describe_spectrum, describe_statistics
from workers.ecg.beats.segments import cut_segments
from workers.ecg.dsp.denoise import denoise
from workers.ecg.dsp.uniform import RATE

WAVES = np.random.default_rng(0).gamma(2, size=(5, 2, 201)).astype(np.float32)
SECONDS = np.arange(30 * RATE) / RATE


def sine(hz):
    return np.sin(2 * np.pi * hz * SECONDS).astype(np.float32)


@pytest.mark.parametrize(
    ("method", "noise_hz"), [("moving_average", 50), ("median", 0.1), ("wavelet", 0.05), ("wavelet", 120)]
)
def test_denoising_removes_its_noise_and_keeps_the_beats(method, noise_hz):
    beats = np.exp(-0.5 * ((SECONDS % 1 - 0.5) / 0.015) ** 2).astype(np.float32)
    noise = 0.3 * sine(noise_hz)
    left = (denoise((beats + noise)[None], method)[0] - beats)[5 * RATE : -5 * RATE]
    assert left.std() < 0.15 * noise.std()
    assert denoise(beats[None, :40], method).shape == (1, 40)


def test_segments_lie_where_their_names_say():
    ramp, peaks = np.arange(3600, dtype=np.float32)[None], np.array([360, 720, 900])

    def cut(kind, samples):
        return cut_segments(ramp, peaks, np.array([1, 1, 0.5]), np.array([2]), kind, samples)

    assert cut("centred", 4).waves.ravel().tolist() == [898, 899, 900, 901]
    assert cut("r_to_r", 4).waves.ravel().tolist() == [720, 780, 840, 900]
    assert cut("r_to_r", 4).rates.tolist() == [6]
    slow = cut("from_r", 187).waves.ravel()
    np.testing.assert_allclose(slow[[0, 125]], [900 / 3599, 1260 / 3599], rtol=1e-5)
    assert np.count_nonzero(slow) == 150


def test_statistics_and_moments_agree_with_scipy():
    wave = WAVES[3, 1]
    first, third = np.quantile(wave, [0.25, 0.75])
    kurtosis = stats.kurtosis(wave, fisher=False)
    expected = [wave.mean(), wave.std(), np.median(wave), np.abs(wave - wave.mean()).mean(), first, third]
    expected += [third - first, stats.skew(wave), kurtosis, stats.entropy(np.histogram(wave, 16)[0])]
    np.testing.assert_allclose(
        describe_statistics(WAVES)[3, 1], [*expected, wave.min(), wave.max()], rtol=1e-3
    )
    fifth = stats.moment(wave, 5) / wave.std() ** 5
    np.testing.assert_allclose(describe_moments(WAVES)[3, 1], [kurtosis, fifth], rtol=1e-3)


def test_the_spectrum_of_a_sine_is_one_peak():
    spectrum = describe_spectrum(2 * sine(10)[None, None, :RATE], np.array([RATE]))
    np.testing.assert_allclose(spectrum.ravel(), [0, 10, 2], atol=1e-3)


def test_wavelet_coefficients_agree_with_pywavelets():
    for own, expected in zip(
        decompose(WAVES, "db2", 4), pywt.wavedec(WAVES, "db2", level=4)[:3], strict=True
    ):
        np.testing.assert_allclose(own, expected, atol=1e-4)


def test_a_flat_wave_has_finite_features():
    flat = np.ones((1, 1, 32), np.float32)
    parts = describe_statistics(flat), describe_moments(flat), describe_spectrum(flat, np.array([RATE]))
    assert np.isfinite(np.concatenate(parts, axis=-1)).all()
