import gsw
import numpy as np
import pytest
import xarray as xr
from scipy.stats import chi2

from tests.profiles.twins import DEPTH, dataset, kpp_twin, spiral
from velproj import tidal_ellipses
from velproj.analysis.profiles import (
    average_pings,
    average_viscosity,
    compare_mixing,
    retrieve_viscosity,
    stratification,
)
from velproj.core.errors import ConfigError
from velproj.kernels import mixing
from velproj.kernels.wind import wind_at_ten_metres, wind_stress


@pytest.fixture(scope="module")
def retrieval():
    return retrieve_viscosity(kpp_twin(count=24))


def casts_of(layers, hours):
    depth = np.arange(1.0, 41)
    temperature = 20 - 0.5 * np.maximum(depth - np.array(layers)[:, None], 0)
    time = np.datetime64("2021-01-01", "ns") + np.array(hours) * np.timedelta64(1, "h")
    fields = {"temperature": (("cast", "z"), temperature), "salinity": (("cast", "z"), 38 + 0 * temperature)}
    return xr.Dataset(fields, {"z": -depth, "time": ("cast", time), "lat": 43.0})


def test_the_papers_check_values():
    assert wind_stress(11.6, 0, "sentchev")[0] == pytest.approx(0.22, abs=0.005)
    np.testing.assert_allclose(100 * mixing.weber_current(np.array([0.22, 0.10, 0.16])), [39, 26, 33], atol=1)
    assert wind_at_ten_metres(1.0, 140) == pytest.approx(np.log(10 / 2e-4) / np.log(140 / 2e-4))
    stock = mixing.pacanowski_philander(np.array([-1, 0, 0.2, 1e9]), *mixing.STOCK_COEFFICIENTS)
    np.testing.assert_allclose(stock, [52e-4, 52e-4, 14.5e-4, 2e-4])
    depth = np.arange(0, 30, 0.01)
    profile = mixing.kpp_viscosity(depth, 17, 0.22)
    assert depth[profile.argmax()] == pytest.approx(17 / 3, abs=0.01)
    assert profile.max() == pytest.approx(0.4 * np.sqrt(0.22 / 1025) * 17 * 4 / 27)
    assert not profile[depth >= 17].any()


def test_the_papers_moderate_wind_coefficients_are_recovered():
    richardson = np.geomspace(0.01, 10, 30)
    fitted = mixing.fit_pacanowski_philander(richardson, 4e-4 + 50e-4 / (1 + 3.5 * richardson) ** 2)
    np.testing.assert_allclose(fitted, [4e-4, 50e-4, 3.5, 2], rtol=0.03)


def test_pings_average_as_xarray_coarsens_them(no_compute):
    ds = kpp_twin(count=900).assign_coords(
        time=np.datetime64("2021-01-01", "ns") + np.arange(900) * np.timedelta64(1, "s")
    )
    ds["u"][10:305, 3] = ds["v"][10:305, 3] = np.nan
    ds = ds.assign_coords(lon=("time", np.where(np.arange(900) % 2, 179.9, -179.7)))
    with no_compute():
        lazy = average_pings(ds.isel(time=slice(None, None, -1)).chunk(time=77))
    xr.testing.assert_allclose(lazy["u"].drop_vars("lon"), ds["u"].drop_vars("lon").coarsen(time=300).mean())
    np.testing.assert_allclose(lazy["lon"], -179.9)
    assert lazy["ping_count"].values.tolist() == [300] * 3
    assert average_pings(ds, min_count=20)["u"].isnull().sum() == 1
    for interval in ("often", 5, "5", "0s"):
        with pytest.raises(ConfigError, match="length of time"):
            average_pings(ds, interval=interval)


@pytest.mark.parametrize("minutes", [1, 10, 60])
def test_averaging_pings_keeps_the_phase_of_the_tide(minutes):
    time = np.datetime64("2021-01-01T00:20", "ns") + np.arange(0, 4320, minutes) * np.timedelta64(1, "m")
    tide = np.cos(2 * np.pi * ((time - time[0]) / np.timedelta64(1, "h")) / 12.4206)
    pings = xr.Dataset({"u": ("time", tide), "v": ("time", 0 * tide)}, {"time": time, "lat": 43.0})
    hourly = average_pings(pings, interval="1h")
    assert set(np.diff(hourly["time"])) == {np.timedelta64(1, "h")}
    before, after = (tidal_ellipses(ds, ["M2"])["phase"].item() for ds in (pings, hourly))
    assert after == pytest.approx(before, abs=0.5)  # the first and last hours are not whole


def test_mean_has_chi_squared_limits_and_the_error_of_equation_5(retrieval):
    mean = average_viscosity(retrieval)
    expected = retrieval["eddy_viscosity"].mean("time")
    np.testing.assert_allclose(mean["eddy_viscosity_lower"], expected * 24 / chi2.ppf(0.95, 24))
    np.testing.assert_allclose(mean["eddy_viscosity_upper"], expected * 24 / chi2.ppf(0.05, 24))
    np.testing.assert_allclose(mean["eddy_viscosity_std"], retrieval["eddy_viscosity"].std("time", ddof=1))
    misfit = sum((retrieval[f"{c}_ekman"] + mean[f"{c}_background"] - retrieval[c]) ** 2 for c in "uv").sum()
    assert mean["relative_error"] == pytest.approx(
        np.sqrt(misfit / (retrieval["u"] ** 2 + retrieval["v"] ** 2).sum())
    )


def test_windows_and_transects_leave_out_flagged_profiles(retrieval, no_compute):
    flagged = retrieval.assign(status=retrieval["status"].where(np.arange(24) != 2, 17))
    with no_compute():
        windows = compare_mixing(
            average_viscosity(flagged.chunk(time=5), window="12h"),
            casts=casts_of([17], [3]).chunk().assign_coords(time=casts_of([17], [3])["time"]),
        )
    assert windows["profile_count"].values.tolist() == [11, 12]
    assert windows["pp_fitted_error"].notnull().all()
    assert average_viscosity(flagged, exclude=[])["profile_count"] == 24
    labels = xr.DataArray(["T1"] * 12 + ["T2"] * 12, dims="time", name="transect")
    transects = average_viscosity(flagged, by=labels)
    np.testing.assert_allclose(
        transects["eddy_viscosity"].sel(transect=["T1", "T2"]), windows["eddy_viscosity"]
    )
    with pytest.raises(ConfigError, match="weak_wind"):
        average_viscosity(retrieval, exclude=["calm"])


@pytest.mark.parametrize("lat", [45, -45])
def test_angle_of_a_classical_spiral_is_45_degrees(lat):
    depth = np.arange(0, 60, 0.5)
    ds = dataset(depth, spiral(depth, lambda d: 0.005 + 0 * d, 0.1j, lat), 0.1j, lat, count=2, noise=0)
    assert average_viscosity(retrieve_viscosity(ds))["ekman_angle"] == pytest.approx(lat, abs=0.5)


def test_stratification_of_a_mixed_layer_over_a_thermocline():
    casts = casts_of([15, 50], [0, 1])
    casts["temperature"][0, 24] = np.nan
    result = stratification(casts.assign(u=0.02 * casts["z"], v=0 * casts["z"]))
    expansion = gsw.alpha(38.18, 17.5, 20)
    assert result["buoyancy_frequency_squared"][0, 19] == pytest.approx(9.81 * expansion * 0.5, rel=0.02)
    assert result["richardson_number"][0, 19] == pytest.approx(9.81 * expansion * 0.5 / 0.02**2, rel=0.02)
    np.testing.assert_allclose(result["mixed_layer_depth"], [15.2, 40], atol=0.05)


def test_kpp_wins_the_comparison_on_a_kpp_twin(retrieval):
    table = compare_mixing(average_viscosity(retrieval), casts=casts_of([16.8], [5]))
    assert table["kpp_error"] < 0.15
    assert table["kpp_error"] < table["pp_fitted_error"] < table["pp_error"]
    assert table["stress_ratio"] == pytest.approx(1, abs=0.03)
    assert table["weber_speed"] == pytest.approx(27 * np.sqrt(0.2402 / 1025), rel=1e-3)
    assert table["mixed_layer_viscosity"] == pytest.approx(
        table["eddy_viscosity"].values[DEPTH <= 17].mean(), rel=0.04
    )
    assert "pp_error" not in compare_mixing(average_viscosity(retrieval), mixed_layer_depth=17)


def test_a_window_takes_its_own_casts_or_else_the_nearest(retrieval):
    mean = average_viscosity(retrieval, window="4h")
    table = compare_mixing(
        mean, casts=casts_of([10, 20, 30], [1, 2, 11]), cast_gap_hours=6, mixed_layer_depth=5.2
    )
    np.testing.assert_allclose(table["mixed_layer_depth"], [15.2, 20.2, 30.2, 30.2, 30.2, 5.2], atol=0.05)
