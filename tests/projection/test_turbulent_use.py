"""What a user of the turbulent method may rely on, whatever its constants are."""

import contextlib

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import velproj
from tests.projection.reference import M2, dataset, hours, radar, vector
from velproj.analysis.projection import has_result, project_with, windows
from velproj.analysis.projection.turbulent import pieces
from velproj.core.constants import GRAVITY, WATER_DENSITY, coriolis
from velproj.core.flags import ProjectionStatus as Status
from velproj.settings.projection import ProjectionSettings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::velproj.VelprojWarning")
SIGMA = [0, -0.5, -0.9]
Z = xr.DataArray(-np.arange(0.0, 21, 2), dims="z")
THERMOCLINE = xr.Dataset({"temperature": 20 + 0.4 * Z, "salinity": 33 + 0 * Z}, {"z": Z})


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Threads of BLAS make these small products many times slower on a busy machine."""
    with threadpool_limits(1):
        yield


def project(ds, **options):
    return velproj.project(ds, "turbulent", **{"sigma": SIGMA} | options)


def record(steps=168, step="1h", noise=0.03, dtype="f4", **more):
    """A tide, a turning wind and its drift, and noise."""
    t, random = hours(steps, step)[1], np.random.default_rng(0)
    stress = 0.1 * np.exp(1j * t / 9e4) * (1 + 0.5 * np.sin(t / 4e4))
    w = (
        0.05
        + 0.3 * np.exp(-1j * M2 * t)
        + (1 - 1j) * stress
        + noise * random.normal(size=(steps, 2)) @ [1, 1j]
    )
    return dataset(w, stress, step=step, dtype=dtype, **more)


def changed(ds, name, where, value):
    ds = ds.copy(deep=True)
    ds[name][where] = value
    return ds


def flagged(result, flag):
    return (result.status.values & flag.value) != 0


def rms(values):
    return np.sqrt(np.nanmean(np.abs(values) ** 2))


def assert_explained(result):
    """Each output is finite where the status has a result. Elsewhere it is NaN, and there is a reason."""
    good = has_result(result.status)
    for name, values in result.drop_vars(["status", "depth"]).items():
        assert np.isfinite(values.variable).where(good.variable, values.variable.isnull()).all(), name
    reasons = sum(flag for flag in Status if Status.NO_CURRENT <= flag <= Status.OUT_OF_RANGE)
    assert ((result.status & (reasons | Status.EDGE_CELL.value)) != 0).where(~good, True).all()
    assert not (result.status & reasons).where(good, 0).any()


WEEK = record()
TIDE = xr.DataArray(np.sin(M2 * hours(168)[1]), dims="time")
SOME, ALL = "some", "all"
AWKWARD = {
    "an hour missing": (changed(WEEK, "v", 50, np.nan), Status.BRIDGED, ALL),
    "an infinite current": (changed(WEEK, "u", 50, np.inf), Status.BRIDGED, ALL),
    "every other hour": (changed(WEEK, "u", slice(1, -1, 2), np.nan), Status.BRIDGED, ALL),
    "weeks missing": (changed(record(900), "u", slice(60, 850), np.nan), Status.NO_CURRENT, SOME),
    "no current": (WEEK.assign(u=WEEK.u * np.nan), Status.NO_CURRENT, None),
    "days without wind": (changed(WEEK, "stress_y", slice(50, 120), np.nan), Status.NO_WIND, SOME),
    "no wind": (WEEK.assign(stress_x=np.nan), Status.NO_WIND, None),
    "a calm": (WEEK.assign(stress_x=0, stress_y=0), Status.STRATIFICATION_ASSUMED, ALL),
    "still water": (dataset(np.zeros(48)), Status.STRATIFICATION_ASSUMED, ALL),
    "three steps": (record(3), Status.STRATIFICATION_ASSUMED, ALL),
    "three short steps": (record(3, "10min"), Status.SPINNING_UP, ALL),
    "ten minutes": (record(200, "10min"), Status.SPINNING_UP, ALL),
    "six hours": (record(30, "6h"), Status.SPINNING_UP, ALL),
    "days": (record(10, "1D"), Status.SPINNING_UP, ALL),
    "the equator": (record(lat=0.0), Status.BEYOND_TESTED_RANGE, ALL),
    "a metre": (record(depth=1.0), Status.BEYOND_TESTED_RANGE, ALL),
    "half a metre": (record(depth=0.5), Status.TOO_SHALLOW, None),
    "the deep sea": (record(depth=4000), Status.BEYOND_TESTED_RANGE, ALL),
    "a drying flat": (WEEK.assign(depth=1 + 2 * TIDE), Status.LAND, SOME),
    "an absurd current": (changed(WEEK, "u", 50, 1e30), Status.BRIDGED, ALL),
    "a spike": (changed(WEEK, "u", 50, 3.0), Status.BRIDGED, ALL),
    "an absurd wind": (changed(WEEK, "stress_x", 50, 1e30), Status.NO_WIND, SOME),
    "double precision": (record(dtype="f8"), Status.SPINNING_UP, ALL),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_records_give_a_flag_or_a_reason(case):
    ds, flag, share = AWKWARD[case]
    before = ds.copy(deep=True)
    result = project(ds, momentum_terms=True)
    xr.testing.assert_identical(ds, before)
    assert_explained(result)
    good = has_result(result.status.values)
    assert flagged(result, flag).any() and result.slope_x.dtype == ds.u.dtype
    assert share is None or (good.any() and good.all() == (share == ALL))
    assert not (abs(result.mean_u) > 2).any()


@pytest.mark.parametrize(("name", "value"), [("depth", np.inf), ("buoyancy_frequency", 1e30)])
def test_one_absurd_value_gives_no_numpy_warning(name, value):
    ds = WEEK.assign(depth=20 + 0 * WEEK.u, buoyancy_frequency=0.01 + 0 * WEEK.u)
    assert_explained(project(changed(ds, name, 96, value)))


@pytest.mark.parametrize("name", ["u", "stress_x"])
def test_a_fill_value_does_no_silent_harm_days_later(name):
    usual, result = (project(ds).isel(time=slice(120, 160)) for ds in (WEEK, changed(WEEK, name, 50, -999)))
    harmed = abs(result.mean_u - usual.mean_u) > 0.05
    assert not (harmed & (result.status == usual.status)).any()


def test_a_flat_that_dries_has_a_possible_slope_at_high_water():
    result = project(WEEK.assign(depth=0.5 + TIDE))
    assert has_result(result.status)[result.depth > 1].all()
    assert abs(result.slope_x.where(result.depth > 1)).max() < 1e-3


def test_monthly_means_give_a_reason_or_a_message():
    with contextlib.suppress(velproj.InputError):
        assert_explained(project(record(5, "30D")))


def test_six_hourly_data_keep_their_tide():
    ds = record(100, "6h", noise=0)
    assert rms(vector(project(ds), "{}_profile")[:, 0] - vector(ds, "{}")) < 0.05


def test_no_stations():
    ds = WEEK.expand_dims(station=1).isel(station=slice(0)).assign(depth=20.0)
    assert project(ds).slope_x.size == project(ds.chunk()).compute().slope_x.size == 0


def test_a_box_that_misses_the_grid():
    assert project(radar(24).isel(lat=slice(0)).assign(depth=20.0), edge_cells="keep").slope_x.size == 0


def test_absent_times_are_gaps():
    gap, ds = slice(50, 90), WEEK.copy(deep=True)
    ds.u[gap] = ds.stress_x[gap] = np.nan
    absent = project(WEEK.drop_isel(time=range(50, 90)))
    xr.testing.assert_identical(absent, project(ds).sel(time=absent.time))
    assert flagged(absent, Status.SPINNING_UP)[50] and not flagged(absent, Status.SPINNING_UP)[49]


def test_each_way_to_give_the_measurement_depth():
    sensed, given = WEEK.assign_attrs(sensing_depth=2.5), project(WEEK, measurement_depth=2.5)
    xr.testing.assert_equal(project(sensed), given)
    for depth in (xr.DataArray(2.5), 2.5 + 0 * WEEK.u):
        xr.testing.assert_equal(project(WEEK.assign_attrs(sensing_depth=1), measurement_depth=depth), given)
    at_surface = project(WEEK)
    xr.testing.assert_equal(project(sensed, measurement_depth=xr.DataArray(0.0)), at_surface)
    assert not at_surface.mean_u.equals(given.mean_u)
    assert (project(WEEK, measurement_depth=19).status == Status.TOO_SHALLOW).all()


@pytest.mark.parametrize("depth", [0.0, 0.3, 2.5])
def test_without_a_filter_the_profile_passes_through_the_measurement(depth):
    result = project(WEEK, lowpass=None, measurement_depth=depth, sigma=[-depth / 20])
    assert_allclose(vector(result, "{}_profile")[:, 0], vector(WEEK, "{}"), atol=1e-4)


def rich_grid():
    ds = radar(60, (11, 12), gaps=0.1)
    ds.u[10:40, 2:5, 3] = np.nan
    ds["density"] = 1025 + 0.1 * np.sin(20 * ds.lat + 30 * ds.lon)
    return ds.assign(THERMOCLINE.where(ds.lon > -74.7))


def test_tiles_chunks_and_curvilinear_coordinates_change_no_bit(monkeypatch, no_compute):
    ds = rich_grid()
    whole = project(ds, edge_cells="keep")
    assert_explained(whole)
    lat, lon = (item.variable for item in xr.broadcast(ds.lat, ds.lon))
    curved = ds.drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    curved = curved.assign_coords(lat=(("y", "x"), lat.values), lon=(("y", "x"), lon.values))
    monkeypatch.setattr(pieces, "MOST_SAMPLES", 60 * 100)
    for name, values in project(curved, edge_cells="keep").items():
        np.testing.assert_array_equal(values, whole[name], name)
    with no_compute():
        lazy = project(ds.chunk(time=25, lat=4), edge_cells="keep")
    assert lazy.slope_x.data.npartitions > 1
    xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), whole)


def test_a_station_does_not_depend_on_the_others():
    cases = [ds for ds, _, _ in AWKWARD.values() if ds.time.equals(WEEK.time) and ds.u.dtype == "f4"]
    cases = [WEEK, *(ds.broadcast_like(WEEK).astype("f4") for ds in cases)]
    ds = xr.concat(cases, "station", data_vars="all", coords="all").astype("f4")
    together = project(ds)
    for chosen in ([0], [1], [len(cases) - 3, 5, 0]):
        xr.testing.assert_identical(project(ds.isel(station=chosen)), together.isel(station=chosen))


def test_a_result_depends_on_its_span_alone():
    ds = record(800, "2h").assign(THERMOCLINE)
    ds["temperature"] = ds.temperature * (1 + ds.stress_x)
    ds.u[300:320] = np.nan
    settings = ProjectionSettings(method="turbulent", sigma=SIGMA)
    start = ds.time.values[0].astype("datetime64[s]").astype(float)
    whole, (read, keep) = project_with(ds, settings), windows(start, 7200, 800)[2]
    xr.testing.assert_identical(project_with(ds.chunk(time=77), settings).compute(), whole)
    for steps in (slice(keep.start - 1, keep.start + 1), slice(799, 800)):
        xr.testing.assert_identical(project_with(ds, settings, keep=steps), whole.isel(time=steps))
    for name in ("u", "stress_y"):
        ds[name][: read.start] = ds[name][read.stop :] = 1.0
    xr.testing.assert_identical(project_with(ds, settings).isel(time=keep), whole.isel(time=keep))


def mapped(ds, change):
    w, stress = change(vector(ds, "{}")), change(vector(ds, "stress"))
    return dataset(w, stress, lat=float(ds.lat))


@pytest.mark.parametrize(("change", "lat"), [(lambda w: w * np.exp(1j), 37.0), (np.conj, -37.0)])
def test_turning_and_mirroring(change, lat):
    ds = changed(record(dtype="f8"), "u", slice(70, 80), np.nan)
    usual, other = project(ds), project(mapped(ds, change).assign_coords(lat=lat))
    for name in ("slope", "mean_{}", "bed_stress", "{}_profile"):
        assert rms(vector(other, name) - change(vector(usual, name))) < 1e-3 * rms(vector(usual, name)), name
    for name in ("eddy_viscosity", "dissipation", "buoyancy_frequency"):
        assert_allclose(other[name], usual[name], rtol=1e-2)


def test_momentum_and_energy_balance():
    result = project(record(noise=0), momentum_terms=True, buoyancy_frequency=0).isel(time=slice(30, -12))
    terms = [vector(result, f"momentum_{name}") for name in ("tendency", "coriolis", "pressure", "friction")]
    assert_allclose(terms[0] + terms[1], terms[2] + terms[3], atol=1e-9)
    assert rms(result.energy_residual) < 0.1 * rms(result.dissipation)

    mean, wind = vector(result, "mean_{}"), vector(WEEK.sel(time=result.time), "stress")
    friction = (wind - vector(result, "bed_stress")) / (WATER_DENSITY * 20)
    force = friction - GRAVITY * vector(result, "slope") - 1j * coriolis(37.0) * mean
    assert rms((np.gradient(mean, 3600) - force)[1:-1]) < 0.1 * rms(force)


def test_a_density_gradient_enters_the_depth_mean_balance():
    gradient, ds = 1e-4, dataset(np.full(240, 0.3 + 0j))
    ds = ds.assign(density_gradient_x=0.0, density_gradient_y=gradient)
    result, plain = (
        project(one, buoyancy_frequency=0).isel(time=200) for one in (ds, ds.assign(density_gradient_y=0.0))
    )
    baroclinic = 1j * GRAVITY * gradient / WATER_DENSITY * 20 / 2
    balance = 1j * coriolis(37.0) * vector(result, "mean_{}") + vector(result, "bed_stress") / (
        WATER_DENSITY * 20
    )
    assert abs(balance + GRAVITY * vector(result, "slope") + baroclinic) < 0.05 * abs(baroclinic)
    # The deep water is pushed toward the lighter side.
    assert result.v_profile[-1] < plain.v_profile[-1] - 0.005


def test_advection_lowers_the_surface_where_the_flow_quickens():
    lat, lon = 0.01 * np.arange(-1, 2), 0.01 * np.arange(3)
    w = np.broadcast_to(0.5 + 5 * lon + 0j, (96, 3, 3))
    ds = dataset(w, 0, ("time", "lat", "lon"), lat=lat, lon=lon)
    slopes = []
    for method in ("turbulent", "column"):
        cell, alone = (
            velproj.project(ds, method).isel(lat=1, lon=1),
            velproj.project(ds.isel(lat=1, lon=1), method),
        )
        slopes.append(float((cell.slope_x - alone.slope_x)[80]))
    bernoulli = -0.55 * 0.05 / 1112 / GRAVITY
    assert 0.6 < slopes[0] / bernoulli < 1.1
    assert slopes[0] == pytest.approx(slopes[1], rel=0.25)


def test_a_given_stratification_is_used_and_damps_the_mixing():
    short = record(72)
    mixed, layered, stratified = (
        project(short, **options)
        for options in (
            {"buoyancy_frequency": 0},
            {"buoyancy_frequency": 0.03, "mixed_layer_depth": 12},
            {"buoyancy_frequency": 0.03},
        )
    )
    assert mixed.eddy_viscosity.mean() > layered.eddy_viscosity.mean() > stratified.eddy_viscosity.mean()
    assert mixed.buoyancy_frequency.max() == 0 and 0.015 < stratified.buoyancy_frequency.mean() < 0.033
    assert not flagged(layered, Status.STRATIFICATION_ASSUMED).any()
    field = project(short.assign(buoyancy_frequency=0.03 + 0 * short.u))
    assert_allclose(field.mean_u, stratified.mean_u, atol=1e-4)


def test_temperature_and_salinity_on_any_axes():
    short = record(72)
    usual = project(short.assign(THERMOCLINE))
    assert not flagged(usual, Status.STRATIFICATION_ASSUMED).any()
    for water in (
        THERMOCLINE.rename(z="sigma").assign_coords(sigma=Z.values / 20),
        THERMOCLINE.expand_dims(time=short.time),
        THERMOCLINE.expand_dims(month=np.arange(1, 13)),
    ):
        assert_allclose(project(short.assign(water)).u_profile, usual.u_profile, atol=1e-4)
    xr.testing.assert_identical(project(short.assign(THERMOCLINE * np.nan)), project(short))


def test_the_result_serves_the_other_functions_and_files(tmp_path):
    ds = radar(48, (5, 5), gaps=0)
    result = project(ds, edge_cells="keep")
    assert velproj.fit_surface(result).eta.notnull().any()
    assert any("buoyancy_frequency" in name for name in velproj.climatology(result).data_vars)
    result.to_netcdf(tmp_path / "result.nc")
    result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    for stored in (
        xr.load_dataset(tmp_path / "result.nc"),
        xr.open_zarr(tmp_path / "result.zarr", consolidated=False),
    ):
        xr.testing.assert_equal(stored, result)
    assert Status.BEYOND_TESTED_RANGE in result.status.attrs["flag_masks"]

    cases = velproj.closure_sensitivity(WEEK, method="turbulent", buoyancy_frequency=0).eddy_viscosity.mean(
        "time"
    )
    assert cases.sel(case="flow_low") < cases.sel(case="standard") < cases.sel(case="flow_high")
    # The fit chooses the waves' mixing too, and so takes back most of a change in it.
    assert cases.sel(case="wind_low") != cases.sel(case="wind_high")


def test_a_long_lazy_result_can_be_written_to_zarr(tmp_path):
    project(record(300, "6h").chunk(time=50)).to_zarr(tmp_path / "result.zarr", consolidated=False)
