"""Blocks, laziness, flags, error fields, bad input and the sensitivity studies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.projection.reference import dataset, radar, vector
from velproj import ConfigError, InputError, VelprojWarning
from velproj.analysis.projection import (
    boundary_sensitivity,
    closure_sensitivity,
    halo_steps,
    has_result,
    output_names,
    project,
    project_with,
)
from velproj.core.flags import ProjectionStatus
from velproj.settings.projection import ProjectionSettings

METHODS = pytest.mark.parametrize("method", ["modal", "column"])
STEADY = dataset(np.full(20, 0.3 + 0.1j), 0.1, dtype="f4")


def rich_radar(steps):
    """With a moving shoreline, cells that come and go, gaps in the wind, and every optional field."""
    ds, random = radar(steps, gaps=0.2), np.random.default_rng(5)
    ds.u[40:110, 2:5, 3] = np.nan
    ds.stress_x[[50, 90, 91, 92, 93]] = np.nan
    ds["u_error"] = ds.u.copy(data=random.uniform(0.01, 0.1, ds.u.shape).astype("f4"))
    ds["density"] = 1025 + 0.1 * ds.u_error
    ds["depth"] = ds.depth + xr.DataArray(3 * np.sin(np.arange(steps) / 30), dims="time")
    return ds


@METHODS
@pytest.mark.parametrize(("length", "edges"), [(1, "keep"), (17, "drop"), (60, "keep")])
def test_blocks_give_identical_bits(method, length, edges):
    ds, settings = (
        rich_radar(170),
        ProjectionSettings(method=method, sigma=[-0.5], momentum_terms=True, edge_cells=edges),
    )
    whole, halo = project_with(ds, settings), halo_steps(settings, 3600)
    assert list(whole.data_vars) == output_names(settings)
    assert {variable.dtype.name for variable in whole.data_vars.values()} == {"float32", "int16"}
    for start in range(0, 170, max(length, 13)):
        first = max(0, start - halo)
        block = ds.isel(time=slice(first, start + length + halo))
        part = project_with(block, settings, keep=slice(start - first, start - first + length))
        xr.testing.assert_identical(part, whole.isel(time=slice(start, start + length)))


@METHODS
@pytest.mark.parametrize("chunks", [{"time": 5}, {"time": 130, "lat": 2, "lon": 4, "member": 1}, {"lon": 3}])
def test_lazy_with_any_chunks(method, chunks, no_compute):
    ds = rich_radar(900).isel(lat=slice(5), lon=slice(5))
    ds["u"] = ds.u * xr.DataArray(np.float32([1, 0.5]), dims="member")
    with no_compute():
        lazy = project(ds.chunk(chunks), method, sigma=[0, -0.5])
    assert "time" not in chunks or len(lazy.slope_x.chunksizes["time"]) > 1
    eager = project(ds, method, sigma=[0, -0.5])
    xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), eager)
    xr.testing.assert_equal(eager.isel(member=1), project(ds.isel(member=1), method, sigma=[0, -0.5]))


def test_lazy_positions_and_absent_steps_on_a_cluster(client, no_compute):
    ds = radar(400).drop_isel(time=[7, 200, 201, 202])
    lat, lon = xr.broadcast(ds.lat, ds.lon)
    ds = ds.rename(lat="y", lon="x").assign_coords(lat=(("y", "x"), lat.values), lon=(("y", "x"), lon.values))
    with no_compute():
        lazy = project(ds.chunk(time=50, y=3))
    xr.testing.assert_identical(client.compute(lazy).result(), project(ds))


@METHODS
@pytest.mark.parametrize("steps", [1, 2, 5])
def test_tiny_and_empty_blocks(method, steps):
    settings = ProjectionSettings(method=method, sigma=[0], momentum_terms=True)
    for ds in (radar(steps, (3, 3), gaps=1), radar(steps, (2, 1)), radar(min(steps, 2), (3, 3), gaps=0)):
        result = project_with(ds.assign(density=ds.u * 0 + 1025), settings, step_seconds=3600)
        assert list(result.data_vars) == output_names(settings)
        assert (result.status >= ProjectionStatus.NO_CURRENT).all()
        assert result.drop_vars("status").isnull().to_dataarray().all()


@METHODS
def test_values_are_missing_exactly_where_the_status_says(method):
    result = project(
        rich_radar(120), method, max_depth=30, edge_cells="keep", sigma=[-0.2], momentum_terms=True
    )
    good = has_result(result.status)
    assert 0.2 < good.mean() < 0.6
    assert (result.status > 0).all()
    for name, variable in result.drop_vars(["status", "depth"]).data_vars.items():
        assert "units" in variable.attrs
        assert variable.where(~good).isnull().all(), name
        # A rate of change needs three results in a row.
        allowed = 0.002 if name in ("energy_tendency", "energy_residual") else 0
        assert (good & ~np.isfinite(variable)).mean() <= allowed, name
    assert not good[[50, 90, 93]].any()
    assert result.status[50, 3, 1] == ProjectionStatus.NO_WIND


def test_the_equator_is_flagged_only_where_the_closure_divides_by_f():
    ds = STEADY.assign_coords(lat=0.0)
    for options in ({}, {"closure": "flow_energy"}):
        assert (project(ds, **options).status == ProjectionStatus.EQUATOR).all()
    for options in ({"method": "column"}, {"closure": "flow_energy", "frequency": "M2"}):
        assert np.isfinite(project(ds, **options).slope_x).all()


def test_a_measurement_near_the_bed_is_flagged():
    below = xr.DataArray(np.r_[np.full(10, 2.0), np.full(10, 16.0)], coords={"time": STEADY.time})
    result = project(STEADY, measurement_depth=below)
    assert (result.status[10:] == ProjectionStatus.TOO_SHALLOW).all()
    xr.testing.assert_equal(result.slope_x[:10], project(STEADY, measurement_depth=2).slope_x[:10])


@METHODS
def test_errors_come_from_the_stated_error_then_the_dilution_then_the_default(method):
    def errors(velocity_error, **fields):
        return project(STEADY.assign(fields), method, velocity_error=velocity_error)

    expected = errors(0.125)
    xr.testing.assert_equal(errors(1, u_error=0.125, v_error=0.125, dilution_u=9.0), expected)
    xr.testing.assert_equal(errors(0.0625, u_error=np.nan, dilution_u=2.0, dilution_v=2.0), expected)
    xr.testing.assert_equal(errors(0.125, v_error=np.nan, dilution_v=np.nan), expected)
    exact = project(STEADY, method, velocity_error=0, wind_error=0)
    assert (exact.slope_x_input_error < 1e-12).all() and (exact.slope_x_error > 1e-8).all()


def test_a_viscosity_that_is_given_has_no_error_of_the_method():
    assert (project(STEADY, eddy_viscosity=0.01).eddy_viscosity_error == 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "modes"}, "'modal', 'column' or 'turbulent'"),
        ({"closure": "wind"}, "flow_wind.*flow_energy"),
        ({"closure": "parabolic"}, "Choose from: flow_wind, flow_energy"),
        ({"rougness": 0.1}, "Did you mean 'roughness'"),
        ({"roughness": 0.1}, "no effect on the modal"),
        ({"lowpass": 6}, "a number and a unit"),
        ({"sigma": [0, 0.5]}, "sigma"),
        ({"sigma": [0, -1, -0.5]}, "rise or fall"),
        ({"measurement_depth": -1}, "measurement_depth"),
        ({"method": "column", "bed": "no_slip"}, "fixed eddy_viscosity"),
        ({"method": "column", "mixed_layer_depth": [1, 2]}, "twelve"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ConfigError, match=message):
        project(STEADY, **options)


@pytest.mark.parametrize(
    ("ds", "message"),
    [
        (STEADY.drop_vars("stress_x"), "for a calm.*stress_x"),
        (STEADY.drop_vars("depth"), "needs depth"),
        (STEADY.isel(time=0), "at least 3"),
        (STEADY.isel(time=[0, 1, 1, 2]), "repeated or out of order"),
        (STEADY.assign_coords(time=np.arange(20)), "needs dates"),
        (STEADY.assign_coords(time=pd.to_datetime(np.arange(20) ** 1.1 * 3600, unit="s")), "evenly spaced"),
        (STEADY.assign_coords(lat=237.0), "lat in degrees"),
        (STEADY.assign(density_gradient_x=1e-5), "density_gradient_y"),
        (STEADY.expand_dims(sigma=2), "top level"),
    ],
)
def test_bad_input(ds, message):
    with pytest.raises(InputError, match=message):
        project(ds, sigma=[0])


def test_doubtful_input_warns():
    with pytest.warns(VelprojWarning, match="needs a grid"):
        project(STEADY.assign(density=1025.0))
    with pytest.warns(VelprojWarning, match="positive down"):
        project(STEADY.assign(depth=-20.0))


def test_equal_settings_are_recorded_alike():
    spelled = ProjectionSettings(closure="flow_wind", lowpass="360min", max_gap_hours=2)
    assert spelled.result_settings() == ProjectionSettings().result_settings()
    assert ProjectionSettings(lowpass=pd.Timedelta(hours=6)).lowpass == "6h"
    assert ProjectionSettings(lowpass="none").lowpass is None


@METHODS
def test_closure_sensitivity(method, no_compute):
    with no_compute():
        study = closure_sensitivity(STEADY.chunk(), method=method)
    nu = study.eddy_viscosity.isel(time=-1).to_series()
    assert nu.flow_low < nu.standard < nu.flow_high
    assert nu.wind_low < nu.standard < nu.wind_high
    xr.testing.assert_equal(
        study.sel(case="flow_low", drop=True).compute(), project(STEADY, method, flow_factor=0.5)
    )


def test_boundary_sensitivity_moves_one_condition_at_a_time():
    sigma = np.linspace(0, -1, 5)
    study = boundary_sensitivity(STEADY.astype(float), eddy_viscosity=0.01, sigma=sigma).isel(time=10)
    assert study.sizes["case"] == 19

    def conditions(case):
        w = np.polynomial.Polynomial.fit(20 * sigma, vector(study.sel(case=case), "{}_profile"), 4)
        return np.array([w(0), w.deriv()(0), 0.01 * (w.deriv(2)(0) - w.deriv(2)(-20)), 0.01 * w.deriv(3)(0)])

    standard = conditions("standard")
    wind, turn = standard * [0, 1, 0, 1], np.exp(1j * np.deg2rad(20)) - 1
    for case, change in {
        "velocity_y_minus": [-0.07j, 0, 0, 0],
        "acceleration_x_plus": [0, 0, 2e-5, 0],
        "shear_rate_y_plus": [0, 0, 0, 5e-7j],
        "stress_minus": -0.2 * wind,
        "direction_plus": turn * wind,
        "combined_plus": turn * wind + np.array([0, 0, 2e-5, 5e-7]) * (1 + 1j),
    }.items():
        assert_allclose(conditions(case) - standard, change, atol=1e-12, err_msg=case)
