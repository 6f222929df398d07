"""The turbulent method's filter, on series whose signal and noise are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.projection.reference import M2
from velproj.analysis.projection.turbulent.noise import NoiseFilter

CELLS, STEPS = 64, 600
TIME = 3600.0 * np.arange(STEPS)
TIDE = 0.3 * np.exp(-1j * M2 * TIME) + 0.06 * np.exp(2j * M2 * TIME) + 0.05 * np.exp(7.2921e-5j * TIME)
WEATHER = 0.1 * np.exp(1j * TIME / 6e4) + 0.08 * np.exp(-1j * TIME / 2.3e4)


def noise_of(size, correlation=0.0, across=1.0):
    white = np.random.default_rng(0).normal(0, size, (2, CELLS, STEPS))
    u, v = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], white)
    return u + 1j * across * v


def run(series, known=None):
    known = np.ones(series.shape, bool) if known is None else known
    series = np.where(known, series, np.nan)
    smoother = NoiseFilter(known, 3600.0, 6 * 3600.0, np.dtype(float))
    noise = smoother.noise(series, np.zeros((len(series), 2)))
    return smoother, noise, smoother(series, noise)


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


def test_the_tides_and_m4_pass_whole():
    filtered = run(TIDE + WEATHER + noise_of(0.05))[2]
    for frequency, amplitude in ((-M2, 0.3), (2 * M2, 0.06)):
        tide = np.exp(1j * frequency * TIME)
        assert (filtered.value / tide).mean() == pytest.approx(amplitude, rel=0.025)
        assert (filtered.rate / tide).mean() == pytest.approx(1j * frequency * amplitude, rel=0.025)


def test_a_record_without_noise_is_left_as_it_is():
    filtered = run((TIDE + WEATHER)[None])[2]
    assert abs(filtered.value - TIDE - WEATHER)[:, 12:-12].max() < 2e-3


@pytest.mark.parametrize("missing", [0.0, 0.3])
@pytest.mark.parametrize("size", [0.02, 0.05, 0.15])
def test_it_finds_the_noise_removes_most_and_knows_what_is_left(size, missing):
    known = np.random.default_rng(1).random((CELLS, STEPS)) >= missing
    smoother, noise, filtered = run(TIDE + WEATHER + noise_of(size), known)
    assert np.median(noise.variance) ** 0.5 == pytest.approx(size, rel=0.15)
    left = rms((filtered.value - TIDE - WEATHER)[known]) / (size * 2**0.5)
    assert left < 0.55
    assert smoother.remaining(noise, filtered, np.zeros(CELLS))[0].mean() ** 0.5 == pytest.approx(
        left, rel=0.3
    )


def test_it_tells_the_noisier_direction():
    variance = np.median(run(TIDE + noise_of(0.03, across=3))[1].variance, axis=0)
    np.testing.assert_allclose(variance**0.5, [0.03, 0.09], rtol=0.1)


def test_noise_that_lasts_for_hours_is_not_taken_for_white():
    # At the highest frequencies this noise looks like white noise of 0.027.
    assert np.median(run(TIDE + noise_of(0.05, correlation=0.6))[1].variance) ** 0.5 > 0.035


def test_the_tide_runs_on_through_a_gap_of_a_week():
    known = np.broadcast_to(abs(np.arange(STEPS) - 300) > 84, (CELLS, STEPS))
    filtered = run(TIDE + noise_of(0.05), known)[2]
    assert rms((filtered.value - TIDE)[~known]) < 0.03
