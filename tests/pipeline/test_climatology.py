"""Climatologies of synthetic records whose true means, cycles and trends are known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import velproj
from tests.projection.reference import M2, RHO, G, coriolis, radar
from velproj.core.flags import ProjectionStatus

K1, S2 = 7.292116e-5, 1.454441e-4


def hours(days, start="2021-01-01", step=1):
    time = pd.date_range(start, periods=days * 24 // step, freq=f"{step}h")
    return time, (time - time[0]).total_seconds().values[:, None]


def weather(random, shape, memory):
    """Of unit variance, with a memory of so many steps."""
    keep = np.exp(-1 / memory)
    noise = random.normal(size=(shape[0] + 10 * memory, *shape[1:]))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise, axis=0)[10 * memory :]


def outages(random, time, cells):
    """Where a radar sees: less at night, and not at all for spells of hours and of days."""
    shape, per_hour = (time.size, cells), 3600 / (time[1] - time[0]).total_seconds()
    night = np.cos(2 * np.pi * time.hour.values / 24)[:, None]
    spells = weather(random, shape, round(100 * per_hour)) < 1.3
    return spells & (weather(random, shape, round(6 * per_hour)) + 0.8 * night < 1)


def projection(time, w):
    """A projection's variables by simple laws, from the current on (time, cell)."""
    speed = abs(w)
    fields = {
        **{"mean_u": w.real, "mean_v": w.imag, "slope_x": 1e-5 * w.imag, "slope_y": -1e-5 * w.real},
        **{"bed_stress_x": 2.5 * speed * w.real, "bed_stress_y": 2.5 * speed * w.imag},
        "dissipation": 2.5 * speed**3,
    }
    return xr.Dataset({name: (("time", "cell"), values) for name, values in fields.items()}, {"time": time})


def gappy(days=500):
    random = np.random.default_rng(0)
    time = hours(days, "2019-11-20", 6)[0]
    values = 3 + random.normal(size=(time.size, 3))
    values[random.random(values.shape) < 0.3] = np.nan
    values[:, 2] = np.nan
    return xr.Dataset(
        {"speed": (("time", "cell"), values, {"units": "m s-1"})}, {"time": time, "cell": [5, 6, 7]}
    )


@pytest.mark.parametrize("by", ["month", "season", "year"])
def test_a_whole_record_without_tides_has_the_statistics_of_xarray(by):
    time = hours(3 * 365, step=6)[0]
    ds = xr.Dataset({"speed": ("time", 3 + np.random.default_rng(0).normal(size=time.size))}, {"time": time})
    result, groups = velproj.climatology(ds, by=by), ds.speed.groupby(f"time.{by}")
    for name, expected in (("mean", groups.mean()), ("std", groups.std()), ("count", groups.count())):
        np.testing.assert_allclose(result[f"speed_{name}"], expected.sel({by: result[by].values}), rtol=2e-4)


@pytest.mark.parametrize("by", ["month", "all"])
def test_is_lazy_and_indifferent_to_chunks_and_order(by, no_compute):
    projected = velproj.project(radar(100, (5, 6)), "column", sigma=[0, -0.5], edge_cells="keep")
    projected = projected.assign(velproj.fit_surface(projected).data_vars)
    for ds, chunks in ((gappy(days=70), {"time": 37, "cell": 2}), (projected, {"time": 37})):
        with no_compute():
            lazy = velproj.climatology(ds.isel(time=slice(None, None, -1)).chunk(chunks), by=by)
        xr.testing.assert_allclose(lazy.compute(), velproj.climatology(ds, by=by), atol=1e-12)


def test_an_empty_month_is_missing_and_not_zero():
    june = velproj.climatology(gappy(days=20)).sel(month=6)
    assert june.speed_mean.isnull().all() and (june.speed_count == 0).all()
    assert june.speed_mean.units == "m s-1" and list(june.cell) == [5, 6, 7]


@pytest.mark.parametrize(("semidiurnal", "noise"), [(0.0, 0.0), (0.3, 0.0), (0.3, 0.01)])
def test_a_radar_that_is_blind_at_night_gets_no_false_season(semidiurnal, noise):
    (time, t), random = hours(365), np.random.default_rng(0)
    phases = np.exp(2j * np.pi * random.random((3, 6)))
    w = 0.06 + 0.04j + 0.1 * np.cos(K1 * t + np.angle(phases[0])) * phases[1]
    w = w + semidiurnal * (np.exp(-1j * M2 * t) + 0.2 * np.exp(-1j * S2 * t)) * phases[2]
    w = w + noise * (random.normal(size=w.shape) + 1j * random.normal(size=w.shape))
    whole = projection(time, w)
    seen = whole.where((whole.time.dt.hour >= 6) & (whole.time.dt.hour < 18))
    found, true = velproj.climatology(seen), velproj.climatology(whole)
    raw = seen.groupby("time.month").mean()
    assert abs(raw.mean_u - true.mean_u_mean).max() > 0.04
    assert np.hypot(found.mean_u_mean - 0.06, found.mean_v_mean - 0.04).max() < 0.01
    assert abs(raw.dissipation / true.dissipation_mean - 1).max() > 0.1
    assert abs(found.dissipation_mean / true.dissipation_mean - 1).max() < 0.1


@pytest.mark.parametrize("coverage", [0.01, 0.05, 0.3])
def test_few_samples_are_corrected_for_the_better_or_not_at_all(coverage):
    (time, t), random, shape = hours(31), np.random.default_rng(0), (744, 400)
    w = 0.05 + 0.25 * np.cos(M2 * t + 7 * random.random(400)) + 0.08j * np.cos(K1 * t)
    whole = projection(time, w + 0.05 * (weather(random, shape, 30) + 1j * weather(random, shape, 30)))
    whole = whole[["mean_u", "mean_v", "dissipation"]]
    spells = weather(random, shape, 4)
    seen = whole.where(xr.DataArray(spells < np.quantile(spells, coverage), dims=("time", "cell")))
    found = velproj.climatology(seen, "all")
    assert found.dissipation_mean.min() > 0
    for name, true in whole.mean("time").items():
        corrected, raw = ((own - true).std() for own in (found[f"{name}_mean"], seen[name].mean("time")))
        assert corrected < (0.9 if coverage > 0.1 else 1.02) * raw


@pytest.mark.parametrize("length", [13, 20, 30, 60, 120, 200])
def test_a_short_spell_is_not_extended_by_tides_that_it_cannot_tell_apart(length):
    (time, t), random = hours(31), np.random.default_rng(0)
    phases = np.exp(2j * np.pi * random.random((3, 200)))
    w = 0.08 + 0.25 * np.exp(-1j * M2 * t) * phases[0] + 0.05 * np.exp(-1j * S2 * t) * phases[1]
    w = w + 0.1 * (np.exp(1j * K1 * t) * phases[2]).real
    whole = projection(time, w + 0.005 * (weather(random, w.shape, 2) + 1j * weather(random, w.shape, 2)))
    seen = whole.where((whole.time >= time[100]) & (whole.time < time[100 + length]))
    corrected, raw = velproj.climatology(seen, "all").dissipation_mean, seen.dissipation.mean("time")
    true = whole.dissipation.mean("time")
    assert (np.log(corrected / true) ** 2).mean() < 1.2 * (np.log(raw / true) ** 2).mean()


def test_repeated_times_and_unknown_variables_lose_their_tide():
    time, t = hours(31)
    ds = projection(time, 0.05 + 0.1 * np.cos(K1 * t) + 0.2j * np.cos(M2 * t))
    ds = ds.assign(level=(("time", "cell"), 0.1 * np.sin(K1 * t))).isel(time=time.hour < 12)
    for given in (ds, ds[["level"]].isel(time=np.arange(ds.time.size).repeat(2))):
        assert abs(velproj.climatology(given, "all").level_mean) < 0.002 < abs(given.level.mean()) / 10


def test_a_masked_or_partial_projection_keeps_its_statistics():
    ds = velproj.project(radar(60, (5, 6)), "modal", edge_cells="keep")
    ds = ds.assign(velproj.fit_surface(ds).data_vars)
    whole, masked = (velproj.climatology(own, "all") for own in (ds, ds.where(ds.time.dt.hour < 24)))
    xr.testing.assert_allclose(masked[list(whole.data_vars)], whole)
    assert "status_mean" not in masked and whole.time_coverage_end.startswith(str(ds.time.values[-1])[:13])
    assert velproj.climatology(ds[["mean_u", "mean_v", "dissipation", "eta"]]).eta_mean.notnull().any()
    beyond = velproj.climatology(ds.assign(dissipation=1e-7 * ds.dissipation))
    assert beyond.dissipation_percentile.isnull().all()


def test_a_trend_is_not_taken_for_a_seasonal_cycle():
    time, t = hours(1280, "2010-07-01", step=24)
    found = velproj.climatology(xr.DataArray(t[:, 0] / (365.25 * 86400), {"time": time}, name="x"), "all")
    assert found.x_trend == pytest.approx(1, rel=0.01) and found.x_amplitude.max() < 0.005


def test_a_well_covered_summer_does_not_stand_for_the_year():
    time = hours(730, step=6)[0]
    season = -np.cos(2 * np.pi * time.day_of_year.values / 365)
    seen = (season > 0) | (np.arange(time.size) % 7 == 0)
    ds = xr.Dataset({"x": ("time", np.where(seen, season, np.nan))}, {"time": time})
    assert ds.x.mean() > 0.4
    assert (
        abs(velproj.climatology(ds, "all").x_mean) < 0.03 > abs(velproj.climatology(ds, "year").x_mean).max()
    )


@pytest.mark.parametrize("memory_hours", [1, 24, 72])
@pytest.mark.parametrize("days", [31, 181])
def test_ninety_percent_intervals_of_the_mean_cover_the_truth(memory_hours, days):
    random, trials, (time, t) = np.random.default_rng(days + memory_hours), 600, hours(days)
    tide = 2 * np.cos(M2 * t + 7 * random.random(trials)) + np.cos(K1 * t + 7 * random.random(trials))
    values = np.where(outages(random, time, trials), weather(random, tide.shape, memory_hours) + tide, np.nan)
    result = velproj.climatology(xr.Dataset({"x": (("time", "trial"), values)}, {"time": time}), by="all")
    assert 0.85 <= (abs(result.x_mean) < 1.645 * result.x_sem).mean() <= 0.95


@pytest.mark.parametrize("slow", [0.0, 0.5])
def test_cycle_trend_and_their_intervals_over_eight_years(slow):
    random, trials, (time, t) = np.random.default_rng(1), 300, hours(2922, step=6)
    years, shape = t / (365.25 * 86400), (time.size, trials)
    steady = np.cos(2 * np.pi * (years - 200 / 365.25)) + 0.3 * np.cos(4 * np.pi * years)
    noise = weather(random, shape, 8) + slow * weather(random, shape, 400)
    ds = xr.Dataset(
        {"x": (("time", "trial"), np.where(outages(random, time, trials), steady + noise, np.nan))},
        {"time": time},
    )

    months = velproj.climatology(ds)
    true = xr.DataArray(steady[:, 0], {"time": time}).groupby("time.month").mean()
    assert 0.85 <= (abs(months.x_mean - true) < 1.645 * months.x_sem).mean() <= 0.95
    whole = velproj.climatology(ds + 0.05 * years[:, 0] * xr.ones_like(ds.time, float), "all")
    assert 0.85 <= (abs(whole.x_trend - 0.05) < 1.645 * whole.x_trend_error).mean() <= 0.95
    without = velproj.climatology(ds, "all")
    assert 0.85 <= (abs(without.x_trend) < 1.645 * without.x_trend_error).mean() <= 0.95
    assert 0.85 <= (abs(without.x_mean) < 1.645 * without.x_sem).mean() <= 0.97
    np.testing.assert_allclose(without.x_amplitude.mean("trial"), [1, 0.3], atol=0.04)
    assert without.x_peak_day.sel(harmonic=1).mean() == pytest.approx(200, abs=1.5)
    monthly = ds.x.resample(time="MS").mean().sel(time="2023-03").squeeze()
    np.testing.assert_allclose((months.x_anomaly + months.x_mean).sel(year=2023, month=3), monthly, atol=1e-5)


def test_percentiles_and_exceedance_are_those_of_the_samples():
    (time, t), random = hours(59), np.random.default_rng(0)
    ds = projection(time, 0.3 * np.cos(M2 * t) + 0.1 * weather(random, (time.size, 4), 24) + 0.05j)
    found, stress = velproj.climatology(ds, "all"), np.hypot(ds.bed_stress_x, ds.bed_stress_y)
    for name, values in (("dissipation", ds.dissipation), ("bed_stress", stress)):
        expected = values.quantile(found.percentile.values / 100, "time")
        np.testing.assert_allclose(found[f"{name}_percentile"], expected, rtol=0.08)
    np.testing.assert_allclose(
        found.bed_stress_exceedance_mean, (found.threshold < stress).mean("time"), atol=0.003
    )


def test_each_screen_is_counted_and_only_those_chosen_act():
    time = hours(10, step=6)[0]
    ds = projection(time, np.full((40, 1), 0.1 + 0j))
    step, plain = xr.DataArray(np.arange(40), dims="time"), xr.ones_like(ds.mean_u)
    error = 1e-6 * plain.where((step < 12) | (step >= 28), 10)
    status = (plain + ProjectionStatus.SPINNING_UP * (step >= 36)).astype("i2")
    ds = ds.assign(
        slope_x_input_error=error,
        slope_y_input_error=error,
        status=status,
        eta_relative_error=plain * (step % 2),
    )

    def count(**options):
        return velproj.climatology(ds, "all", **options).mean_u_count.item()

    found = velproj.climatology(ds, "all")
    shares = [
        found[f"fraction_{name}"].item()
        for name in ("large_error", "inconsistent", "spinning_up", "accepted")
    ]
    np.testing.assert_allclose(shares, [0.4, 0.5, 0.1, 0.6], rtol=1e-6)
    assert (count(), count(screens=[]), count(screens=["spinning_up"])) == (24, 40, 36)
    assert (count(max_relative_error=0.8), count(max_slope_error=1e-6)) == (12, 0)


def test_the_mean_surface_has_no_steps_where_the_coverage_changes():
    ds = radar(96, (6, 12), gaps=0)[["depth"]].assign_coords(time=hours(4)[0])
    east = 6.371e6 * np.cos(np.deg2rad(ds.lat)) * np.deg2rad(ds.lon - ds.lon.mean())
    slope = xr.where((ds.time.dt.hour >= 12) & (east > 0), np.nan, 2e-6)
    ds = ds.assign(slope_x=slope, slope_y=0 * slope)
    ds = ds.assign(velproj.fit_surface(ds).data_vars)
    found = velproj.climatology(ds, "all")
    assert abs(ds.eta.mean("time") - 2e-6 * east).max() > 0.01
    assert abs(found.eta_mean - 2e-6 * east).max() < 1e-3 and found.eta_std.max() < 1e-6


def test_budgets_components_and_area_sum_of_a_steady_shelf():
    ds = radar(240, (7, 9), gaps=0)
    ds = ds.assign(u=0 * ds.u + 0.05, v=0 * ds.v + 0.2, stress_x=0 * ds.u, stress_y=0 * ds.u + 0.1)
    ds = ds.assign(depth=(10 + 40 * (ds.lon - ds.lon[0])).broadcast_like(ds.depth))
    projected = velproj.project(ds, "column", edge_cells="keep").assign(
        ds[["stress_x", "stress_y"]].data_vars
    )
    found = velproj.climatology(projected, "all")

    # The shelf deepens to the east, so north is along it.
    np.testing.assert_allclose(found.along_shelf_current_mean, found.mean_v_mean, atol=1e-3)
    np.testing.assert_allclose(found.cross_shelf_current_mean, found.mean_u_mean, atol=1e-3)
    turned = velproj.climatology(projected, "all", along_shelf_direction=90)
    np.testing.assert_allclose(turned.cross_shelf_current_mean, -found.mean_v_mean, atol=1e-6)

    budget = found.momentum_budget_y_mean
    np.testing.assert_allclose(budget.sel(term="wind"), 0.1 / (RHO * ds.depth), rtol=1e-4)
    np.testing.assert_allclose(budget.sel(term="pressure"), -G * found.slope_y_mean, rtol=1e-4)
    np.testing.assert_allclose(budget.sel(term="coriolis"), -found.mean_u_mean * coriolis(ds.lat), rtol=1e-4)
    assert abs(budget.sel(term="residual")).max() < 0.01 * abs(budget).max()

    assert found.dissipation_area == pytest.approx(63 * 5560 * 5317, rel=0.005)
    assert found.dissipation_total == pytest.approx(
        float(found.dissipation_mean.mean() * found.dissipation_area), rel=0.005
    )
    assert 0 < found.dissipation_total_sem < found.dissipation_total_method_error


def test_shelf_components_have_the_statistics_of_the_turned_samples():
    (time, t), random = hours(40), np.random.default_rng(0)
    w = 0.05 + 0.3 * np.cos(M2 * t) * np.exp(1j * np.arange(4)) + 0.05j * weather(random, (time.size, 4), 9)
    w[~outages(random, time, 4)] = complex(np.nan, np.nan)
    found = velproj.climatology(projection(time, w), along_shelf_direction=30)
    turned = velproj.climatology(projection(time, w * np.exp(1j * np.deg2rad(30))))
    for ending in ("mean", "std", "sem", "count"):
        np.testing.assert_allclose(found[f"along_shelf_current_{ending}"], turned[f"mean_v_{ending}"], 1e-3)
        np.testing.assert_allclose(found[f"cross_shelf_current_{ending}"], turned[f"mean_u_{ending}"], 1e-3)


def test_bounds_say_which_times_a_mean_stands_for():
    found = velproj.climatology(gappy())
    assert found.speed_mean.cell_methods == "month_time: mean within years month_time: mean over years"
    bounds = found[found.month_time.climatology].values.astype("datetime64[D]").astype(str).tolist()
    assert bounds[0] == ["2020-01-01", "2021-02-01"] and bounds[10] == ["2019-11-01", "2020-12-01"]


def test_bad_arguments_are_named():
    with pytest.raises(velproj.ConfigError, match="month, season, year, all"):
        velproj.climatology(gappy(days=2), by="week")
    with pytest.raises(velproj.InputError, match="needs dates"):
        velproj.climatology(gappy(days=2).assign_coords(time=np.arange(8)))
