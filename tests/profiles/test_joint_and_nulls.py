import numpy as np
import pytest
import xarray as xr

from benchmarks.profiles_nulls import NULLS, as_adcp, judged, shares, typical_factor
from tests.profiles.twins import DEPTH, TIDAL_DEPTH, kpp_twin, parabola, survey, tidal_twin
from velproj import average_viscosity, find_transects, open_profiles, perturb_viscosity, retrieve_viscosity
from velproj.core.errors import ConfigError, InputError
from velproj.core.flags import ProfileStatus
from velproj.kernels.profiles import joint
from velproj.kernels.profiles.unsteady import currents_and_derivatives
from velproj.kernels.tides.friction import rotary_profile
from velproj.settings.profiles import ProfileSettings
from velproj.settings.tables import from_arguments

NULL, SHEARED = ProfileStatus.NO_BETTER_THAN_NULL, ProfileStatus.SHEARED_BACKGROUND


def error_of(ds):
    return typical_factor([ds["eddy_viscosity"] / parabola(-ds["z"])])


def windows_of(ds, method="joint", **options):
    return average_viscosity(retrieve_viscosity(ds, method=method, window="12h", **options), window="12h")


@pytest.mark.parametrize("rate", [1.4e-4, -1.4e-4])
def test_the_model_reaches_kundus_tidal_profile(rate):
    bins, seconds, coriolis = np.arange(0.5, 20.1, 0.5), np.arange(0, 4 * 86400.0, 900), 1e-4
    shape = rotary_profile(20 - bins, 20.0, np.array(0.01), coriolis + rate, 10.0)
    exact = np.exp(1j * rate * seconds)[:, None] * shape
    window = joint.lay_out(bins, seconds, exact, 20.0)
    weights = np.zeros(window.water.start_shapes.shape[1], complex)
    calm = np.zeros(window.step_seconds.size, complex)
    found, _ = currents_and_derivatives(
        window.water, 0.01 / np.diff(window.nodes), 1e-3, coriolis, calm, weights
    )
    np.testing.assert_allclose(found[-50:], exact[-50:], atol=2e-3)


def test_derivatives_equal_differences():
    ds, random = tidal_twin(hours=8), np.random.default_rng(0)
    window = joint.lay_out(TIDAL_DEPTH, 3600.0 * np.arange(8), (ds["u"] + 1j * ds["v"]).values, 30.0, 2)
    water, knots = window.water, window.bin_shapes.shape[1]

    def run(controls):
        conductance = 0.01 * np.exp(water.viscosity_shapes @ controls[:knots])
        stress = np.full(window.step_seconds.size, 1e-4j)
        drag, weights = 1e-3 * np.exp(controls[knots]), controls[knots + 1 :] + 0j
        return currents_and_derivatives(water, conductance, drag, -1e-4, stress, weights)

    at, step = random.normal(size=(2, knots + water.start_shapes.shape[1] + 3)) * [[0.3], [1e-5]]
    np.testing.assert_allclose(2 * run(at)[1] @ step, run(at + step)[0] - run(at - step)[0], atol=1e-12)


@pytest.mark.parametrize("case", [{}, {"lat": -35}, {"stress": 0}, {"tide": 0}])
def test_joint_fit_finds_a_known_profile_and_passes(case):
    ds = tidal_twin(**case)
    ds["u"] = ds["u"].where(np.random.default_rng(1).random(ds["u"].shape) > 0.15)
    ds["u"][15:17] = np.nan
    mean = windows_of(ds)
    assert mean["status"].values.tolist() == [1] * 4
    assert error_of(mean) < 1.3
    truth = parabola(-mean["z"])
    assert ((mean["eddy_viscosity_lower"] < truth) & (truth < mean["eddy_viscosity_upper"])).mean() > 0.8


@pytest.mark.parametrize("null", ["the wrong hemisphere", "the wind reversed"])
def test_wrong_forcing_is_flagged_by_both_methods(null):
    assert (windows_of(NULLS[null](tidal_twin()))["status"] & NULL).all()
    assert windows_of(kpp_twin(), "wind")["status"] == 1
    assert windows_of(NULLS[null](kpp_twin()), "wind")["status"] & NULL


def test_noise_alone_passes_nothing():
    ds = tidal_twin(stress=0, tide=0).assign(tidal_twin()[["stress_x", "stress_y"]])
    for method in ("joint", "wind"):
        assert (windows_of(ds + 0.0, method)["status"] > 1).all()


def test_the_wind_of_another_day_loses_to_the_right_one():
    ds = tidal_twin(hours=72)
    ahead = tidal_twin(hours=96)[["stress_x", "stress_y"]].shift(time=-24).isel(time=slice(72))
    assert (windows_of(ds)["null_score_shifted"][2:] > 4).all()
    assert (windows_of(ds.assign(ahead))["null_score_shifted"][2:] < -4).all()


def test_a_sheared_background_is_flagged_until_the_fit_carries_it():
    ds = tidal_twin(hours=24, force=-2.5e-5)
    first, second = windows_of(ds)["status"].values
    assert first & SHEARED and second > 1
    carried = windows_of(ds, background_degree=1)
    assert carried["status"].values.tolist() == [1, 1] and error_of(carried) < 1.3

    steady = kpp_twin()
    sheared = steady.assign(u=steady["u"] - 0.1 * (0.5 - DEPTH / 30))
    assert windows_of(sheared, "wind")["status"] & SHEARED
    assert windows_of(sheared, "wind", background_degree=1)["status"] == 1
    leaking = windows_of(steady.assign(v=steady["v"] - 0.1), "wind", background="after")
    assert leaking["status"] & SHEARED


def test_a_mean_leaves_out_flagged_windows_unless_it_has_no_others():
    ds = tidal_twin(hours=27)
    ds["stress_x"][12:] *= -1
    ds["stress_y"][12:] *= -1
    fit = retrieve_viscosity(ds, method="joint")
    windows, whole = average_viscosity(fit, window="12h"), average_viscosity(fit)
    assert (windows["status"].values & ~SHEARED).tolist() == [1, 1 + NULL, 1 + ProfileStatus.TOO_FEW_PROFILES]
    assert windows["profile_count"].values.tolist() == [12, 12, 0]
    assert whole["status"] == 1
    np.testing.assert_allclose(whole["eddy_viscosity"], windows["eddy_viscosity"][0])


def test_order_chunks_and_other_series_change_nothing(no_compute):
    first, second = tidal_twin(hours=36), tidal_twin(hours=36, lat=-35)
    both = xr.concat([first, second], "station", coords=["lat"]).isel(time=slice(None, None, -1))
    with no_compute():
        lazy = windows_of(both.chunk(time=7, z=5).assign_coords(lat=both["lat"]))
    found, expected = lazy.isel(station=1).compute(), windows_of(second)
    for name in ("eddy_viscosity", "eddy_viscosity_upper", "null_score_shifted", "status"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9)


def test_a_track_is_cut_at_turns_gaps_and_stops():
    ds = survey()
    assert np.unique(find_transects(ds), return_counts=True)[1].tolist() == [13, 12, 11]
    assert np.unique(find_transects(ds, longest="30min").dropna("time")).size == 6
    ds["lat"][6:13] = ds["lat"][6]
    ds["lat"][13:] = ds["lat"][6]
    assert np.unique(find_transects(ds), return_counts=True)[1].tolist() == [7, 6, 12, 11]


def test_what_the_joint_method_cannot_do_is_refused():
    ds = tidal_twin(hours=12)
    for message, bad in {
        "depth of the water": ds.drop_vars("depth"),
        "lat changes": survey().assign(depth=40.0).drop_vars("lon"),
        "distinct times": ds.isel(time=[0, 0, *range(12)]),
        "6 hours of profiles": ds.isel(time=slice(5)),
        "coordinate named time": ds.drop_vars("time"),
    }.items():
        with pytest.raises(InputError, match=message):
            retrieve_viscosity(bad, method="joint")
    with pytest.raises(ConfigError, match="smoothing applies only"):
        retrieve_viscosity(ds, method="joint", smoothing=2)
    with pytest.raises(ConfigError, match="applies only"):
        perturb_viscosity(ds, method="joint")
    for message, settings in {
        "members applies only": {"method": "joint", "members": 4},
        "at least 6": {"method": "joint", "window_hours": 3},
        "in order of time": {"transects": [["2021-01-02", "2021-01-01"]]},
    }.items():
        with pytest.raises(ConfigError, match=message):
            from_arguments(ProfileSettings, url="a.nc", **settings)


def test_gotm_columns_and_a_calm_tidal_sea(data):
    columns = xr.load_dataset(data / "columns/columns.nc").isel(time=slice(48, 144))
    records = [as_adcp(columns, station, 0.02) for station in (23, 33, 59)]
    results = [judged(ds, "joint") for ds in records]
    assert shares(windows for _, windows in results)[0] > 33
    ratios = [
        fit["eddy_viscosity"].where(fit["kept"]).mean("time") / ds["truth"].where(fit["kept"]).mean("time")
        for ds, (fit, _) in zip(records, results, strict=True)
    ]
    assert typical_factor(ratios) < 2
    assert (windows_of(open_profiles(data / "moorings/liverpool-bay.nc"))["status"] == 1).sum() >= 2
