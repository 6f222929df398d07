"""The forward model against analytic solutions and a second implementation; the adjoint against both."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from benchmarks import shallow_water_numpy
from tests.drag.basins import M2, Channel, hourly, m2_of, steady_wind, tide
from velproj.analysis.drag import check_adjoint, simulate_estuary
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.verify import trial_problem
from velproj.core.errors import InputError
from velproj.kernels.drag import model as model_module
from velproj.settings.drag import DragSettings

EVERYTHING = DragSettings(estimate=["drag", "wind", "boundary"], wind_hours=3)


def standing_tide(channel, **options):
    """The modelled and the exact amplification of a small tide, less 1."""
    along = channel.length * np.array([0.3, 0.6, 0.95])
    run = simulate_estuary(channel.grid(), tide(4, 0.02), stations=channel.stations(along), **options)
    wavenumber = M2 / np.sqrt(9.81 * channel.depth)
    exact = np.cos(wavenumber * (channel.length - along)) / np.cos(wavenumber * channel.length)
    return np.abs(m2_of(run["water_level"])) / 0.02 - 1, exact - 1


@pytest.mark.parametrize("bearing", [0, 90, 180, 270, 45, 215])
def test_a_small_tide_stands_in_a_closed_channel(bearing):
    np.testing.assert_allclose(*standing_tide(Channel(bearing=bearing)), rtol=0.12 if bearing % 90 else 0.02)


def test_the_time_step_suits_a_deep_fjord_across_the_grid():
    fjord = Channel(length=30e3, width=900, depth=100.0, cell=300.0, bearing=30, lat=60.0)
    np.testing.assert_allclose(*standing_tide(fjord), atol=0.004)
    modelled, exact = standing_tide(fjord, time_step=120)
    assert np.abs(modelled - exact).max() > 0.04


def test_a_damped_nonlinear_tide_matches_the_one_dimensional_equations():
    channel, drag, amplitude, spacing = Channel(length=120e3), 0.003, 0.5, 4000 * 120 / 122
    along = spacing * np.arange(1, 31)
    run = simulate_estuary(
        channel.grid(),
        tide(4, amplitude),
        manning_n=np.sqrt(drag / 9.81),
        alpha=0.0,
        stations=channel.stations(along[::5]),
    )

    def rates(time, state):
        level, velocity = np.r_[amplitude * np.cos(M2 * time), state[:30]], state[30:]
        depth = 10 + (level[1:] + level[:-1]) / 2
        forces = -9.81 * np.diff(level) / spacing - velocity * np.gradient(velocity, spacing)
        rise = -np.diff(depth * velocity, append=0) / spacing
        return np.r_[rise, forces - drag * np.abs(velocity) * velocity / depth]

    times = 3600.0 * np.arange(97)
    exact = solve_ivp(rates, times[[0, -1]], np.zeros(60), t_eval=times, rtol=1e-4, atol=1e-5).y[:30:5]
    np.testing.assert_allclose(run["water_level"][-25:], exact.T[-25:], atol=0.015)


@pytest.mark.parametrize("bearing", [90, 180, 315])
def test_wind_piles_water_against_the_head(bearing):
    channel, sea = Channel(bearing=bearing, lat=40.0), tide(6, 0.0)
    wind = steady_wind(sea, 0.2 * channel.sine, 0.2 * channel.cosine)
    level = simulate_estuary(channel.grid(), sea, wind=wind, stations=channel.stations([10e3, 50e3]))[
        "water_level"
    ]
    assert level[-48:].mean("time").diff("station").item() == pytest.approx(
        0.2 * 40e3 / (1025 * 9.81 * 10), rel=0.03
    )


def test_the_sea_stands_as_an_inverted_barometer():
    channel, sea = Channel(), tide(6, 0.0)
    lon = xr.DataArray([9.0, 11.0], {"lon": [9.0, 11.0]})
    wind = steady_wind(sea).assign(air_pressure=101_000 + 1000 * (lon - 10) + 0 * sea)
    stations = channel.stations([10e3, 50e3])
    level = simulate_estuary(channel.grid(), sea, wind=wind, stations=stations)["water_level"]
    expected = -1000 * stations["lon"].diff("station").item() / (1025 * 9.81)
    assert level[-48:].mean("time").diff("station").item() == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("lat", [50.0, -50.0])
def test_the_current_is_geostrophic_across_a_narrow_channel(lat):
    channel = Channel(width=10e3, lat=lat)
    middle = simulate_estuary(channel.grid(), tide(3, 0.3)).sel(
        lat=lat, lon=channel.place(30e3)[0], method="nearest"
    )
    slope = np.polyfit(middle["mean_u"][-25:], middle["slope_y"][-25:], 1)[0]
    assert slope == pytest.approx(-2 * 7.2921e-5 * np.sin(np.deg2rad(lat)) / 9.81, rel=0.03)
    speed = np.hypot(middle["mean_u"], middle["mean_v"])
    np.testing.assert_allclose(
        middle["bed_stress_x"], 1025 * 1.82e-3 * speed * middle["mean_u"], rtol=0.02, atol=1e-4
    )


def test_advection_lowers_the_surface_in_a_constriction():
    def sill(along, across):
        return 10 - 5 * np.exp(-(((along - 10e3) / 2500) ** 2))

    channel, rising = (
        Channel(depth=sill, cell=250.0, width=750),
        hourly(2 * np.sin(M2 * 3600 * np.arange(40))),
    )
    grid = channel.grid()
    runs = [
        simulate_estuary(grid, rising, advection=on, time_step=20).sel(lat=0, method="nearest")
        for on in (True, False)
    ]
    crest, before = (channel.place(along)[0] for along in (10e3, 4e3))
    runs = [
        run.sel(lon=[before, crest], method="nearest").isel(time=slice(-12, None)).mean("time")
        for run in (item.assign(head=item["mean_u"] ** 2 / (2 * 9.81)) for item in runs)
    ]
    drop = (runs[0]["water_level"] - runs[1]["water_level"]).diff("lon").item()
    assert drop == pytest.approx(-runs[0]["head"].diff("lon").item(), rel=0.15)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_a_closed_basin_keeps_its_volume(grid, seed):
    estuary = Estuary(grid, DragSettings())
    estuary.mesh = estuary.mesh._replace(storage=estuary.area, mouth=estuary.mesh.mouth[:0])
    model, random = estuary.model(), np.random.default_rng(seed)
    start = np.concatenate([random.normal(0, 0.3, model.cells), random.normal(0, 0.3, model.faces)])
    forcing = model.no_forcing(24)
    forcing.drag[:], forcing.stress[:] = 0.002, random.normal(0, 1e-3, forcing.stress.shape)
    volume = model.run(start, forcing).states[:, : model.cells] @ estuary.area
    assert np.ptp(volume) < 1e-12 * estuary.area.sum()


@pytest.mark.parametrize("stress", [5.0, -5.0])
def test_a_hurricane_over_flats_leaves_the_model_sound(stress):
    def flats(along, across):
        return 0.3 + 12 * np.exp(-((across / 1500) ** 2)) * (along < 40e3)

    channel, sea = Channel(depth=flats, width=16e3, cell=1000.0, bearing=60, lat=30.0), tide(6, 1.5)
    storm = hourly(stress * np.exp(-(((np.arange(145) - 48) / 12) ** 2)))
    run = simulate_estuary(channel.grid(min_depth=0.1), sea, wind=steady_wind(sea, storm, storm / 2))
    assert 2 < abs(run["water_level"]).max() < 15
    assert np.hypot(run["mean_u"], run["mean_v"]).max() < 6
    assert abs(run["water_level"][-12:]).max() < 2.5


def test_the_kernels_match_the_scheme_in_plain_numpy(grid):
    estuary = Estuary(grid, EVERYTHING)
    problem, controls = trial_problem(estuary)
    expected = shallow_water_numpy.run(estuary, problem.start, problem.day.forcing(controls))
    np.testing.assert_allclose(problem.run(controls).states[-1, : expected.size], expected, atol=1e-10)


@pytest.mark.parametrize(
    "options", [{}, {"wind_hours": 3, "advection": False, "time_step": 900}, {"estimate": "drag"}]
)
def test_dot_product_and_taylor_checks(grid, options):
    checks = check_adjoint(grid, **options)
    assert checks["dot_product_error"] < 1e-12
    errors = np.abs(checks["taylor_ratio"].values - 1)
    np.testing.assert_allclose(errors[2:5] / errors[1:4], 0.1, rtol=0.2)
    assert errors.min() < 1e-4


@pytest.mark.parametrize(
    "channel", [Channel(depth=0.4, length=20e3, bearing=20, lat=-50.0), Channel(width=2000)]
)
def test_the_tangent_model_is_the_derivative_on_drying_flats_and_in_one_dimension(channel):
    problem, controls = trial_problem(Estuary(channel.grid(min_depth=0.1), EVERYTHING))
    change = np.random.default_rng(0).normal(size=controls.size)
    differences = (problem.misfit(controls + 1e-7 * change) - problem.misfit(controls - 1e-7 * change)) / 2e-7
    np.testing.assert_allclose(
        problem.tangent(controls, change), differences, atol=1e-5 * np.abs(differences).max()
    )


def test_a_run_too_large_to_tape_gives_the_same_gradient(grid, monkeypatch):
    problem, controls = trial_problem(Estuary(grid, EVERYTHING))
    taped = problem.gradient(controls)
    monkeypatch.setattr(model_module, "TAPE_BYTES", 0)
    problem, controls = trial_problem(Estuary(grid, EVERYTHING))
    np.testing.assert_array_equal(problem.gradient(controls), taped)
    assert problem.run(controls).tape is None


def test_a_forward_run_refuses_gaps(grid):
    sea = tide(2, 0.5)
    with pytest.raises(InputError, match="every hour"):
        simulate_estuary(grid, sea[::2])
    with pytest.raises(InputError, match="wind at all the times"):
        simulate_estuary(grid, sea, wind=steady_wind(sea[:10]))


def test_a_grid_of_wind_from_elsewhere_is_refused(grid):
    time = np.datetime64("2021-01-01", "ns") + np.arange(3) * np.timedelta64(1, "h")
    stress = xr.DataArray(np.full((3, 2, 2), 0.1), {"time": time, "lat": [45, 46], "lon": [170, 171]})
    wind, level = (
        xr.Dataset({"stress_x": stress, "stress_y": stress}),
        xr.DataArray([0, 0, 0], {"time": time}),
    )
    with pytest.raises(InputError, match="lat runs from 45 to 46, which misses the estuary at -45"):
        simulate_estuary(grid, level, wind=wind)
    assert simulate_estuary(grid, level, wind=wind.assign_coords(lat=[-45, -46]))["mean_u"].max() > 0
