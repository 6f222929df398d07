import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from scipy.signal import welch

from velproj.analysis.correlation import complex_correlation, correlation_by_separation
from velproj.analysis.spectra import rotary_spectra
from velproj.core.errors import ConfigError, InputError


def current(w, *dims, **coords):
    time = pd.date_range("2020-01-01", periods=len(w), freq="h")
    return xr.Dataset(
        {"u": (("time", *dims), w.real), "v": (("time", *dims), w.imag)}, {"time": time, **coords}
    )


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


@given(st.floats(-179, 179))
def test_veering_is_the_angle_turned(angle):
    w = noise(50)
    result = complex_correlation(current(w), current(0.3 * w * np.exp(1j * np.deg2rad(angle))))
    assert result.veering == pytest.approx(angle, abs=1e-9)
    assert result.correlation == pytest.approx(1)


@pytest.mark.parametrize("remove_mean", [False, True])
def test_correlation_follows_the_equation_over_common_samples(remove_mean, no_compute):
    w = noise(5000, 3) + noise(5000, 1, seed=1) * [1, 1j, -1] + 0.5
    w[::7, 1], w[::5, 0] = np.nan, np.nan
    profile = current(w, "z", z=[-1, -2, -3]).chunk(time=900)
    with no_compute():
        result = complex_correlation(profile.isel(z=0), profile, remove_mean=remove_mean)
    pair = w[np.isfinite(w[:, :2]).all(axis=1), :2]
    first, second = (pair - remove_mean * pair.mean(axis=0)).T
    rho = np.vdot(first, second) / np.linalg.norm(first) / np.linalg.norm(second)
    found = result.sel(z=-2).compute()
    np.testing.assert_allclose(found.to_array(), [abs(rho), np.angle(rho, deg=True), len(pair)])


def test_series_with_no_common_times_are_refused():
    ds = current(noise(10))
    with pytest.raises(InputError, match="no time in common"):
        complex_correlation(ds, ds.assign_coords(time=ds.time + np.timedelta64(5, "m")))


@pytest.fixture(scope="module")
def eddies():
    """Noise smoothed over 3 cells northward and 1 eastward: its correlation is exp(-(cells / 2 width)^2)."""
    w = gaussian_filter(noise(600, 24, 14), (0, 3, 1), mode="wrap")
    w[np.random.default_rng(0).random(w.shape) < 0.2] = np.nan
    w[:, :3, :3] = np.nan
    return current(w, "lat", "lon", lat=60 + 0.01 * np.arange(24), lon=0.02007 * np.arange(14))


@pytest.mark.parametrize(("bearing", "widths"), [(0, [3, 1]), (90, [1, 3])])
def test_correlation_falls_as_the_known_field_does(eddies, bearing, widths, no_compute):
    with no_compute():
        result = correlation_by_separation(
            eddies.chunk(time=200, lat=10), coast_bearing=bearing, max_separation=6e3
        )
    result = result.compute()
    np.testing.assert_allclose(result.separation, 1112 * np.arange(6), rtol=0.01)
    expected = np.exp(-((np.arange(6) / (2 * np.array(widths)[:, None])) ** 2))
    np.testing.assert_allclose(result.along_correlation, expected, atol=0.02)
    np.testing.assert_allclose(result.across_correlation, expected, atol=0.02)
    np.testing.assert_allclose(result.correlation, expected, atol=0.06)
    assert result.pairs[0, 0] == 24 * 14 - 9


def test_correlation_about_one_centre(eddies):
    centre = eddies.isel(lat=12, lon=7)
    origin = (centre.lon.item(), centre.lat.item())
    result = correlation_by_separation(eddies.expand_dims(level=2), coast_bearing=0, origin=origin).isel(
        level=1
    )
    expected = np.mean(
        [
            xr.corr(
                centre.v.where(centre.u.notnull()), eddies.v[:, row, 7].where(eddies.u[:, row, 7].notnull())
            )
            for row in (10, 14)
        ]
    )
    assert result.along_correlation.sel(direction="along")[2] == pytest.approx(expected)
    with pytest.raises(ConfigError, match=r"\(lon, lat\)"):
        correlation_by_separation(eddies, coast_bearing=0, origin=origin[::-1])


def test_rotary_spectra_are_scipys_two_sided_spectrum(no_compute):
    w = noise(5000, 2) + 1
    with no_compute():
        result = rotary_spectra(current(w, "cell").chunk(time=700), segment="10D")
    frequency, density = welch(w, 1 / 3600, nperseg=240, return_onesided=False, axis=0)
    np.testing.assert_allclose(result.frequency, frequency[1:120])
    np.testing.assert_allclose(result.anticlockwise, density[1:120])
    np.testing.assert_allclose(result.clockwise, density[:120:-1])
    assert (result.segments == 40).all()


def test_a_clockwise_current_with_gaps_keeps_its_variance():
    w = 0.3 * np.exp(-2j * np.pi * np.arange(2000) / 20)[:, None] * np.ones(2)
    w[np.random.default_rng(0).random(w.shape) < [0.15, 0.9]] = np.nan
    result = rotary_spectra(current(w, "cell"), segment="200h")
    good = result.isel(cell=0)
    assert 1 / good.clockwise.idxmax() == pytest.approx(20 * 3600)
    assert good.rotary_coefficient[9] < -0.99
    assert (good.clockwise + good.anticlockwise).sum() * good.frequency[0] == pytest.approx(0.09, rel=0.01)
    assert result.segments[1] == 0
    assert result.clockwise[:, 1].isnull().all()


def test_faults_of_spectra_are_named():
    ds = current(noise(100))
    with pytest.raises(InputError, match="evenly spaced"):
        rotary_spectra(ds.drop_isel(time=5))
    for segment in ("20D", "soon", 24):
        with pytest.raises(ConfigError, match="must be a duration"):
            rotary_spectra(ds, segment=segment)
