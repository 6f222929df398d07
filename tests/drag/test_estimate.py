"""Twins, and what bad gauges do to a fit."""

import numpy as np
import pytest
import xarray as xr

from tests.drag.basins import M2, Channel, hourly, steady_wind
from velproj.analysis.drag import estimate_drag, simulate_estuary
from velproj.analysis.drag.forcing import fill_gaps
from velproj.analysis.drag.skill import skill_scores, skill_sums
from velproj.analysis.tides.prediction import predict_tide
from velproj.core.errors import ConfigError, InputError, VelprojWarning
from velproj.core.flags import DayStatus, GaugeStatus
from velproj.demo.drag import twin_errors

SHORT = {"boundary": "entrance", "start": "2021-01-03", "end": "2021-01-05"}


def changed(twin, station, function):
    level = twin["water_level"]
    return twin.assign(water_level=level.where(level["station"] != station, function(level)))


@pytest.fixture(scope="module")
def tidal(grid, calm_twin):
    return estimate_drag(calm_twin, grid, boundary="entrance")


def test_the_tidal_twin_recovers_drag_within_its_errors(tidal, calm_twin):
    assert tidal["status"].values.tolist() == [DayStatus.SPIN_UP] + [DayStatus.GOOD] * 7
    assert twin_errors(tidal, calm_twin)["worst"] < 5
    assert tidal["iterations"].median() <= 10
    truth = 9.81 * calm_twin["manning_n"] ** 2 / tidal["reference_depth"] ** (1 / 3)
    assert (
        0.4
        < np.sqrt((((tidal["drag_coefficient"] - truth) / tidal["drag_coefficient_error"]) ** 2).mean())
        < 2
    )
    assert (tidal["rms"] < 0.016).all()
    assert tidal["rms"].mean() < min(tidal["rms_first_guess"].mean(), tidal["rms_constant_drag"].mean())


def test_the_outputs_agree_with_the_papers_formulas(tidal):
    depth = tidal["reference_depth"]
    xr.testing.assert_allclose(
        9.81 * tidal["manning_n"] ** 2 / depth ** (2 * tidal["alpha"]), tidal["drag_coefficient"]
    )
    xr.testing.assert_allclose(
        (0.16 / (np.log(depth / tidal["roughness_length"]) - 1) ** 2).T, tidal["drag_coefficient"]
    )
    observed, model = tidal["water_level_observed"], tidal["water_level_model"]
    np.testing.assert_allclose(tidal["rms"], np.sqrt(((observed - model) ** 2).mean("time")), rtol=1e-4)
    np.testing.assert_allclose(tidal["correlation"], xr.corr(observed, model, "time"), rtol=1e-5)
    scores = skill_scores(skill_sums(np.array([0.0, 1, 2, np.nan]), np.array([1.0, 1, 4, 9])))
    assert scores["relative_error"] == pytest.approx(100 * 5 / (2 + 9))


def test_the_wind_driven_twin_recovers_drag_and_stress(grid, windy_twin):
    result = estimate_drag(
        windy_twin, grid, boundary="entrance", estimate=["drag", "wind", "boundary"], wind_hours=3
    )
    errors = twin_errors(result, windy_twin)
    assert errors["worst"] < 5
    assert errors["correlation"] > 0.95
    assert result["iterations"].median() <= 100
    speed = np.hypot(result["wind_u"], result["wind_v"])
    np.testing.assert_allclose(1.2 * 0.002 * speed * result["wind_u"], result["wind_stress_x"], rtol=1e-4)


def test_observed_wind_is_the_first_guess_and_its_set_up_is_no_datum(grid):
    channel = Channel(lat=40.0)
    sea = hourly(0.5 * np.cos(M2 * 3600 * np.arange(24 * 8 + 1)))
    wind = steady_wind(sea, east=0.2)
    gauges = simulate_estuary(
        channel.grid(), sea, wind=wind, stations=channel.stations([20e3, 55e3])
    ) + np.array([1.0, 2.0])
    result = estimate_drag(
        gauges.isel(time=slice(48, None)),
        channel.grid(),
        boundary=sea,
        wind=wind,
        estimate=["wind"],
        start="2021-01-05",
    )
    np.testing.assert_allclose(result["wind_stress_along"], 0.2, atol=0.01)
    np.testing.assert_allclose(result["datum_offset"][-1], [1, 2], atol=0.01)
    np.testing.assert_allclose(result["manning_n"], 0.02, rtol=1e-5)
    assert (result["wind_coverage"] == 1).all()


def test_a_surge_that_the_boundary_lacks_is_fitted_at_the_mouth(grid, windy_twin, calm_twin):
    options = {
        "boundary": calm_twin["mouth_level"],
        "wind": windy_twin.drop_dims("station"),
        "end": "2021-01-07",
    }
    result = estimate_drag(windy_twin, grid, estimate=["drag", "boundary"], **options)
    surge = windy_twin["mouth_level"] - calm_twin["mouth_level"]
    assert xr.corr(result["mouth_level"] - calm_twin["mouth_level"], surge) > 0.95
    assert twin_errors(result, windy_twin)["worst"] < 5


def test_gain_and_lag_are_found_and_the_cotidal_map_is_right():
    channel = Channel(length=100e3)
    grid, time = channel.grid(), hourly(np.zeros(24 * 9 + 1))["time"].values
    constants = xr.Dataset(
        {"amplitude": ("constituent", [0.5, 0.1]), "phase": ("constituent", [100.0, 30.0])},
        {"constituent": ["M2", "K1"]},
    )
    gauges = simulate_estuary(
        grid, predict_tide(constants, time), stations=channel.stations([15e3, 50e3, 95e3])
    )
    station = (predict_tide(constants, time - np.timedelta64(30, "m")) / 1.2).assign_coords(time=time)
    result = estimate_drag(gauges.isel(time=slice(48, None)), grid, boundary=station, start="2021-01-06")
    np.testing.assert_allclose(result["mouth_gain"], 1.2, rtol=0.01)
    np.testing.assert_allclose(result["mouth_lag"], -1800, atol=60)
    mouth = result.where(result["mouth_position"].notnull())[["cotidal_amplitude", "cotidal_phase"]].mean(
        ["lat", "lon"]
    )
    np.testing.assert_allclose(mouth["cotidal_amplitude"], [0.5, 0.1], atol=0.005)
    np.testing.assert_allclose(mouth["cotidal_phase"], [100, 30], atol=2)


def test_the_tide_may_vary_across_the_mouth(grid, calm_twin):
    options = {"fit_gain_and_lag": False, "mouth_gain": [0.9, 1.1], "mouth_lag_minutes": [0, 20]}
    result = estimate_drag(calm_twin, grid, **SHORT, **options).sel(constituent="M2")
    ends = [result.where(result["mouth_position"] == end).mean(["lat", "lon"]) for end in (0, 1)]
    assert ends[1]["cotidal_amplitude"] / ends[0]["cotidal_amplitude"] == pytest.approx(1.1 / 0.9, rel=0.01)
    assert ends[1]["cotidal_phase"] - ends[0]["cotidal_phase"] == pytest.approx(28.98 / 3, abs=0.5)


def test_a_day_does_not_depend_on_the_period_or_on_laziness(grid, calm_twin, tidal, no_compute):
    members = xr.concat([calm_twin["water_level"] + datum for datum in (0, 3)], "member")
    members = members.copy(data=members.variable.chunk().data)
    with no_compute():
        lazy = estimate_drag(
            members.to_dataset(), grid, boundary="entrance", start="2021-01-04", end="2021-01-06"
        )
    drag = lazy["drag_coefficient"].compute(scheduler="synchronous")
    xr.testing.assert_equal(drag[0], tidal["drag_coefficient"].sel(day=drag["day"]))
    xr.testing.assert_allclose(drag[1], drag[0])


def test_bad_days_are_flagged_and_the_others_go_on(grid, calm_twin):
    level = calm_twin["water_level"].copy()
    level.loc["2021-01-02T01":"2021-01-03T00"] = np.nan
    level.loc["2021-01-05T01":"2021-01-05T12", "entrance"] = np.nan
    level.loc["2021-01-07T01":"2021-01-07T23", "head"] += 40 * (-1.0) ** np.arange(23)
    result = estimate_drag(calm_twin.assign(water_level=level), grid, boundary="entrance")
    flagged = {1: DayStatus.NO_DATA, 4: DayStatus.NO_BOUNDARY, 6: DayStatus.DIVERGED}
    assert {day: result["status"].values[day] for day in flagged} == flagged
    assert np.flatnonzero(result["manning_n"].isnull()).tolist() == list(flagged)
    assert twin_errors(result, calm_twin)["worst"] < 5


def test_a_gauge_at_the_mouth_does_not_constrain_drag(grid, calm_twin):
    result = estimate_drag(calm_twin, grid, assimilate=["entrance"], **SHORT)
    assert (result["status"] == DayStatus.UNCONSTRAINED).all()


def test_a_fit_that_runs_out_of_iterations_says_so(grid, windy_twin):
    result = estimate_drag(windy_twin, grid, estimate=["drag", "boundary"], max_iterations=1, **SHORT)
    assert (result["status"] == DayStatus.NOT_CONVERGED).all()


@pytest.mark.parametrize(
    ("mistake", "message", "status"),
    [
        (lambda level: level.shift(time=-5), "wharf.*5 hours early.*time-zone", GaugeStatus.OUT_OF_PHASE),
        (lambda level: level.shift(time=2), "wharf.*2 hours late.*time-zone", GaugeStatus.OUT_OF_PHASE),
        (lambda level: level.shift(time=12), "wharf.*12 hours late.*time-zone", GaugeStatus.OUT_OF_PHASE),
        (lambda level: level / 0.3048, "wharf.*3 times.*feet", GaugeStatus.WRONG_SIZE),
        (lambda level: 0 * level, "wharf.*stuck", GaugeStatus.WRONG_SIZE),
    ],
)
def test_a_gauge_in_the_wrong_zone_or_unit_is_named_and_left_out(grid, calm_twin, mistake, message, status):
    with pytest.warns(VelprojWarning, match=message) as caught:
        result = estimate_drag(changed(calm_twin, "wharf", mistake), grid, **SHORT)
    assert len(caught) == 1
    assert (result["gauge_status"].sel(station="wharf") == status).all()
    assert twin_errors(result, calm_twin)["worst"] < 5


@pytest.mark.parametrize(
    ("mistake", "name"),
    [(lambda level: level.shift(time=5), "time-zone"), (lambda level: level / 0.3048, "feet")],
)
def test_a_mistake_at_the_boundary_station_is_laid_at_its_door(grid, calm_twin, mistake, name):
    with pytest.warns(VelprojWarning) as caught:
        result = estimate_drag(changed(calm_twin, "entrance", mistake), grid, **SHORT)
    assert f"boundary station entrance, so the {name}" in str(caught[-1].message)
    assert (result["status"] != DayStatus.GOOD).all()


def test_a_gauge_far_from_water_is_left_out_unless_asked_for(grid, calm_twin):
    moved = calm_twin.assign_coords(lat=calm_twin["lat"].where(calm_twin["station"] != "head", -45.55))
    with pytest.warns(VelprojWarning, match=r"Gauge head .* km from the basin's water"):
        result = estimate_drag(moved, grid, **SHORT).sel(station="head")
    assert not result["assimilated"] and result["rms"].isnull() and result["distance_to_water"] > 5000
    with pytest.raises(InputError, match=r"Gauge head .* take it out of \[gauges\] assimilate"):
        estimate_drag(moved, grid, assimilate=["head", "wharf"], **SHORT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"boundary": "entrnce"}, "Did you mean 'entrance'"),
        ({"assimilate": ["warf"]}, "Did you mean 'wharf'"),
        ({"estimate": ["stress"]}, "'drag', 'wind' or 'boundary'"),
        ({"wind_hour": 3}, "Did you mean 'wind_hours'"),
        ({"time_step": 700}, "must divide 3600"),
        ({"offset_days": 1}, "at least 7"),
        ({"start": "2030-01-01", "end": None}, "nothing in the period"),
    ],
)
def test_bad_arguments_are_refused(grid, calm_twin, options, message):
    with pytest.raises((ConfigError, InputError), match=message):
        estimate_drag(calm_twin, grid, **(SHORT | options))


def test_a_gap_at_the_boundary_is_filled_with_the_tide(calm_twin):
    level = calm_twin["mouth_level"].values
    holed = np.where((np.arange(level.size) // 10) == 7, np.nan, level)
    np.testing.assert_allclose(fill_gaps(holed), level, atol=0.02)
