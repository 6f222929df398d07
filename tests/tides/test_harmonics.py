import dask
import numpy as np
import pandas as pd
import pytest
import utide
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from velproj.analysis.eof import complex_eof
from velproj.analysis.tides.friction import fit_tidal_viscosity, frictional_profile
from velproj.analysis.tides.harmonics import reconstruct_tide, tidal_ellipses, tidal_harmonics
from velproj.analysis.tides.prediction import predict_tide
from velproj.core.constants import GRAVITY, M2_FREQUENCY, coriolis
from velproj.core.errors import ConfigError, InputError
from velproj.kernels.tides import astronomy, ellipses

TRUTH = {"M2": (0.5, -0.2, 30.0, 100.0), "S2": (0.15, 0.05, 120.0, 250.0), "K1": (0.1, -0.04, 75.0, 10.0)}
AXES = ["semi_major", "semi_minor", "inclination", "phase"]


def currents(days=70, cells=6, noise=0.0, gaps=0.0, lat=40.0, memory=0.0, seed=0):
    rng = np.random.default_rng(seed)
    time = pd.date_range("2015-03-01", periods=int(days * 24), freq="h").values
    phasors = astronomy.phasors(list(TRUTH), time.astype("datetime64[s]").astype(float), lat)
    forward, backward = ellipses.rotary(*np.transpose(list(TRUTH.values())))
    w = (phasors @ forward + phasors.conj() @ backward + 0.1 - 0.05j)[:, None]
    shocks = rng.normal(size=(2, len(time), cells))
    w = w + noise * lfilter([1], [1, -memory], shocks[0] + 0.5j * shocks[1], axis=0)
    w[rng.random(w.shape) < gaps] = np.nan * (1 + 1j)
    return xr.Dataset(
        {"u": (("time", "cell"), w.real), "v": (("time", "cell"), w.imag)}, {"time": time, "lat": lat}
    )


def angle_between(one, other, period=360):
    return np.abs((one - other + period / 2) % period - period / 2)


def by_utide(cell, **options):
    options = {"trend": False, "conf_int": "linear", "white": True, "verbose": False, **options}
    u, v = (cell[name].values.astype(float) for name in "uv")
    return utide.solve(cell.time.values, u, v, lat=float(cell.lat), method="ols", **options)


@pytest.mark.parametrize("lat", [40.0, -33.0, 0.0])
def test_known_ellipses_are_recovered_through_gaps(lat):
    fit = tidal_ellipses(currents(gaps=0.4, lat=lat), constituents=list(TRUTH))
    assert fit.semi_major.dims == ("constituent", "cell")
    for name, truth in TRUTH.items():
        np.testing.assert_allclose(fit[AXES].sel(constituent=name).to_array().T, [truth] * 6, atol=1e-8)
    np.testing.assert_allclose(fit.u_mean, 0.1)
    np.testing.assert_allclose(fit.tidal_variance_ratio, 1)
    np.testing.assert_allclose(fit.clockwise_amplitude.sel(constituent="M2"), 0.35)
    np.testing.assert_allclose(fit.clockwise_phase.sel(constituent="M2"), 130)
    np.testing.assert_allclose(fit.anticlockwise_phase.sel(constituent="M2"), 70)
    assert (fit.status == 1).all()
    assert all("long_name" in variable.attrs for variable in fit.variables.values())


@pytest.mark.parametrize("trend", [False, True])
def test_monterey_agrees_with_utide(monterey, trend):
    fit = tidal_ellipses(monterey, trend=trend).stack(cell=["lat", "lon"])
    series = monterey.stack(cell=["lat", "lon"])
    assert "S2 from M2 (needs 14.8 days)" in fit.attrs["unresolved"]
    good = np.flatnonzero(fit.status == 1)
    assert len(good) > 400
    by_count = good[np.argsort(fit["count"].values[good])]
    for cell in [*by_count[:10], *by_count[10::25]]:
        theirs = by_utide(series.isel(cell=cell), trend=trend, constit=list(fit.constituent.values))
        ours = fit.isel(cell=cell).sel(constituent=theirs.name)
        np.testing.assert_allclose(ours.semi_major, theirs.Lsmaj, atol=1e-4)
        np.testing.assert_allclose(ours.semi_minor, theirs.Lsmin, atol=1e-4)
        assert angle_between(ours.inclination, theirs.theta, 180).max() < 0.1
        assert angle_between(ours.phase - ours.inclination, theirs.g - theirs.theta).max() < 0.1


@pytest.mark.parametrize("days", [3, 20, 200])
def test_the_choice_of_constituents_is_utides(days):
    ds = currents(days, cells=1, noise=0.05).isel(cell=0)
    assert set(tidal_ellipses(ds).constituent.values) == set(by_utide(ds, conf_int="none").name)


def test_white_limits_are_utides():
    ds = currents(cells=1, noise=0.05, gaps=0.2).isel(cell=0)
    theirs = by_utide(ds, constit=list(TRUTH))
    ours = tidal_ellipses(ds, list(theirs.name), noise="white")
    for name, other in zip(AXES, ["Lsmaj", "Lsmin", "theta", "g"], strict=True):
        np.testing.assert_allclose(ours[f"{name}_ci"], theirs[f"{other}_ci"], rtol=0.06)


@pytest.mark.parametrize(("memory", "gaps", "days"), [(0.0, 0.3, 70), (0.9, 0.0, 70), (0.9, 0.3, 20)])
def test_limits_hold_the_truth_95_times_in_100(memory, gaps, days):
    fit = tidal_ellipses(currents(days, cells=500, noise=0.02, gaps=gaps, memory=memory), list(TRUTH))
    for name, truth in TRUTH.items():
        for axis, value in zip(AXES, truth, strict=True):
            own = fit.sel(constituent=name)
            assert 0.91 < (angle_between(own[axis], value) < own[f"{axis}_ci"]).mean() < 0.99, (name, axis)


def test_lazy_and_shuffled_input_give_the_same(no_compute):
    ds = (
        currents(noise=0.05, gaps=0.3)
        .expand_dims(level=2)
        .assign_coords(lat=("cell", np.linspace(-50, 50, 6)))
    )
    eager = tidal_ellipses(ds)
    with no_compute():
        lazy = tidal_ellipses(ds.chunk(time=500, cell=4))
        reconstruct_tide(lazy, ds.time)
    xr.testing.assert_allclose(lazy.compute(), eager, atol=1e-9)
    xr.testing.assert_allclose(tidal_ellipses(ds.isel(time=slice(None, None, -1))), eager, atol=1e-9)
    xr.testing.assert_allclose(tidal_ellipses(ds.isel(cell=4)), eager.isel(cell=4), atol=1e-9)


def test_neither_the_record_nor_all_its_sums_are_ever_in_memory(tmp_path):
    ds = currents(days=30 * 32, cells=2).isel(time=slice(None, None, 5))
    ds.chunk(time=100).to_zarr(tmp_path / "record.zarr", consolidated=False)
    held = []

    def count(key, result, graph, state, worker):
        values = state["cache"].values()
        chunks = sum(np.ndim(value) == 2 for value in values if isinstance(value, np.ndarray))
        held.append(chunks + sum(isinstance(value, dict) for value in values))

    record = xr.open_zarr(tmp_path / "record.zarr", consolidated=False)
    with Callback(posttask=count):
        fit = tidal_ellipses(record, list(TRUTH)).semi_major.compute(scheduler="synchronous")
    np.testing.assert_allclose(fit.sel(constituent="M2"), 0.5)
    assert 0 < max(held) < 24  # of 94 chunks and 32 segments


@given(st.floats(1, 179))
def test_turning_the_current_turns_the_ellipse(angle):
    ds = currents(days=16, cells=1)
    w = (ds.u + 1j * ds.v) * np.exp(1j * np.deg2rad(angle))
    fit = tidal_ellipses(ds.assign(u=w.real, v=w.imag), list(TRUTH)).sel(constituent="M2")
    assert angle_between(fit.inclination, 30 + angle, 180) < 1e-6
    np.testing.assert_allclose(fit.semi_minor, -0.2)


def test_cells_with_too_little_data_are_missing_and_flagged():
    ds = currents(days=20, noise=0.01)
    ds.u[:, 0] = np.nan
    ds.v[30:, 1] = np.nan
    ds.u[:, 2] = ds.u[:, 2].where(ds.time.dt.hour % 6 == 0)  # S2 is then sampled at two phases only
    ds.u[5, 3] = np.inf
    fit = tidal_ellipses(ds, list(TRUTH), min_coverage=0.1)
    assert fit.status.values.tolist() == [3, 3, 2, 1, 1, 1]
    assert fit["count"].values.tolist() == [0, 30, 80, 479, 480, 480]
    assert fit[[*AXES, "phase_ci", "u_mean"]].isel(cell=[0, 1]).to_array().isnull().all()
    assert fit.semi_major[:, 2].isnull().values.tolist() == [False, True, False]


def test_subtracting_the_reconstruction_leaves_the_rest():
    ds = currents(gaps=0.3)
    for nodal in (True, False):
        rest = ds - reconstruct_tide(tidal_ellipses(ds, list(TRUTH), nodal=nodal), ds.time)
        assert abs(rest.u - 0.1).max() < (1e-9 if nodal else 0.005)


def test_a_gauge_agrees_with_utide_and_is_predicted_back(data):
    table = pd.read_csv(data / "gauges/money-point/moneypoint_2017.csv", na_values="-")[:2400]
    time = pd.to_datetime(table["Date"] + " " + table["Time (GMT)"]).values
    level = xr.DataArray(table["Verified (m)"].values, {"time": time})
    ours = tidal_harmonics(level, lat=36.78)
    theirs = utide.solve(time, level.values, lat=36.78, trend=False, conf_int="none", verbose=False)
    np.testing.assert_allclose(ours.amplitude.sel(constituent=theirs.name), theirs.A, atol=1e-4)
    assert angle_between(ours.phase.sel(constituent=theirs.name), theirs.g)[:8].max() < 0.2
    expected = utide.reconstruct(time, theirs, min_SNR=0, verbose=False).h
    np.testing.assert_allclose(predict_tide(ours, time) + ours["mean"], expected, atol=3e-4)


@pytest.mark.parametrize("lat", [37.0, -37.0])
def test_slope_turns_against_the_current_where_marmorino_says(lat):
    """|W+| / |W-| must lie between 0.23 and 1; the Chesapeake mouth has 7.6 / 10.9. South, it is mirrored."""
    time = pd.date_range("2020-01-01", periods=100, freq="h")
    turn = np.exp(1j * M2_FREQUENCY * 3600 * np.arange(100))[:, None]
    forward, backward = np.array([0.02, 0.03, 0.076, 0.12]) * turn, 0.109 / turn
    if lat < 0:
        forward, backward = backward.conj(), forward.conj()
    w = forward + backward
    slope = -(1j * M2_FREQUENCY * (forward - backward) + 1j * coriolis(lat) * w) / GRAVITY
    parts = {"u": w.real, "v": w.imag, "slope_x": slope.real, "slope_y": slope.imag}
    ds = xr.Dataset(
        {name: (("time", "cell"), part) for name, part in parts.items()}, {"time": time, "lat": lat}
    )
    fit = tidal_ellipses(ds, ["M2"])
    assert fit.rotation_expected.values.tolist() == fit.rotation_observed.values.tolist() == [[1, 2, 2, 1]]


def test_faults_are_named():
    ds = currents(days=5)
    with pytest.raises(
        InputError, match=r"5\.0 days is too short to separate S2 from M2 \(needs 14\.8 days\)"
    ):
        tidal_ellipses(ds, ["S2", "M2", "K1"])
    with pytest.raises(InputError, match="M2 from the mean"):
        tidal_ellipses(ds.isel(time=slice(6)))
    with pytest.raises(InputError, match="dates"):
        tidal_ellipses(ds.assign_coords(time=np.arange(120.0)))
    with pytest.raises(InputError, match="needs lat"):
        tidal_ellipses(ds.drop_vars("lat"))
    with pytest.raises(ConfigError, match="'M22' is not known"):
        tidal_ellipses(ds, ["M22"])
    with pytest.raises(ConfigError, match="coloured, white"):
        tidal_ellipses(ds, noise="pink")
    forced = tidal_ellipses(ds, list(TRUTH), rayleigh=0.3)
    np.testing.assert_allclose(forced.semi_major.sel(constituent="S2"), 0.15)


def test_many_constituents_lose_nothing_to_single_precision():
    fit = tidal_ellipses(currents(days=200, cells=40, gaps=0.5))
    assert fit.sizes["constituent"] == 50
    np.testing.assert_allclose(fit.semi_major.sel(constituent="M2"), 0.5, atol=1e-6)
    assert fit.semi_major.drop_sel(constituent=list(TRUTH)).max() < 1e-6


def test_a_curved_grid_with_lazy_positions_stays_lazy(no_compute):
    flat = currents(days=5, noise=0.01)
    lat = (("y", "x"), 40 + 0.01 * np.arange(6).reshape(2, 3))
    fields = {name: (("y", "time", "x"), flat[name].values.reshape(-1, 2, 3).swapaxes(0, 1)) for name in "uv"}
    ds = xr.Dataset({**fields, "lon": lat, "depth": lat}, {"time": flat.time, "lat": lat})
    with no_compute():
        fit = tidal_ellipses(ds.chunk(y=1), ["M2", "K1"])
        profile = frictional_profile(fit, [1, 5, 20], eddy_viscosity=0.01)
        lazy = [
            fit,
            reconstruct_tide(fit, ds.time),
            fit_tidal_viscosity(profile),
            complex_eof(ds.chunk(y=1), 2),
        ]
    fit, tide, inverse, _ = dask.compute(*lazy)
    np.testing.assert_allclose(
        fit.semi_major.values.reshape(2, 6), tidal_ellipses(flat, ["M2", "K1"]).semi_major
    )
    assert tide.u.dims == ("time", "y", "x")
    np.testing.assert_allclose(inverse.eddy_viscosity, 0.01, rtol=1e-3)
