"""The drag job's numbers say what they are."""

import numpy as np
import pytest
import xarray as xr

import velproj
from velproj.core.errors import ConfigError, VelprojWarning
from velproj.demo import drag as demo
from velproj.jobs.config import RootConfig
from velproj.report.origin import origin_of
from velproj.settings.loading import validate
from velproj.store.store import Store


@pytest.fixture(scope="module")
def run(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("labels")
    part = demo.write_archive(folder)
    part |= {"estuary": part["estuary"] | {"resolution": [4.0, 2.8]}, "drag": {"estimate": ["drag", "wind"]}}

    part["gauges"].pop("assimilate")

    def run(name, **sections):
        period = {"start": "2021-01-03", "end": "2021-01-09"}
        settings = part | {"output": {"url": f"{name}.zarr"}, "period": period} | sections
        summary = velproj.run(validate(RootConfig, settings, "test", str(folder)), client=client)
        assert not summary.failed
        return summary, Store(folder / f"{name}.zarr")

    return run


def assert_classes(store, speed):
    days, climate = store.read("drag"), store.read("climatology/drag")
    good = days["drag_coefficient"].where(days["status"] == 1)
    phase = (days["spring_neap_phase"] + 22.5) % 360
    for dim, position in (("wind_class", np.minimum(speed // 3, 4)), ("spring_neap", phase // 45)):
        means = [good.where(position == index).mean("day") for index in range(climate.sizes[dim])]
        found = climate[f"drag_coefficient_mean_{dim}"]
        assert found.count() > 0
        np.testing.assert_allclose(found, xr.concat(means, dim), rtol=1e-5)


def test_with_observed_wind(run):
    summary, store = run("observed")
    days, truth = store.read("drag"), demo.twin()
    speed = np.hypot(truth["wind_u"], truth["wind_v"]).resample(time="1D").mean().sel(time=days["day"])
    np.testing.assert_allclose(days["wind_speed_observed"], 0.7 * speed, rtol=0.005)  # the mast is sheltered
    assert_classes(store, days["wind_speed_observed"])
    assert "anomaly" not in days["wind_stress_x"].long_name and "caveats" not in days.attrs
    assert not days["weather_unchecked"].any()

    assert (days["assimilated"] & days["drives_mouth"]).any()
    inner = days["rms"].where((days["assimilated"] == 1) & (days["drives_mouth"] == 0))
    figures = {name: value for step in summary.steps for name, value in step.figures.items()}
    headline = figures["rms at the assimilated gauges, cm (fitted model)"]
    assert headline == pytest.approx(100 * float(np.sqrt((inner**2).mean())), abs=0.006)


def test_without_observed_wind_the_stress_is_an_anomaly(run):
    _, store = run("fitted", wind=None)
    days, climate = store.read("drag"), store.read("climatology/drag")
    assert "30-day anomaly" in days["wind_stress_x"].long_name
    assert "standard_name" not in days["wind_stress_x"].attrs
    assert "30-day anomaly" in climate["wind_stress_x_mean_season"].long_name
    assert "anomaly" in climate.attrs["caveats"] and "anomaly" in origin_of(store.open_tree())["Caveats"][0]
    assert "fitted wind" in climate["wind_class"].long_name
    assert_classes(store, np.hypot(days["wind_u"], days["wind_v"]).mean("wind_node"))


def test_predicted_tides_are_called_predicted(run, tmp_path):
    for gauge in demo.twin(2)["station"].sel(station=["entrance", "ferry"]):
        row = f"{gauge.lat.item()},{gauge.lon.item()},M2,0.5,40"
        (tmp_path / f"{gauge.item()}.csv").write_text(f"lat,lon,constituent,amplitude (m),phase\n{row}\n")
    sections = {"gauges": {"harmonics": str(tmp_path / "*.csv")}, "wind": None}
    _, store = run("predicted", **sections, drag={})
    days, plain = store.read("drag"), run("plain", **sections, drag={"complete_tide": False})[1].read("drag")
    assert days["water_level_added"].sel(station="ferry").std() > 0.003 and "complete_tide" in days.method
    prediction = days["water_level_observed"] - days["water_level_added"]
    np.testing.assert_allclose(prediction, plain["water_level_observed"], atol=1e-6)
    assert "never changes" in plain.caveats and "never changes" not in days.caveats
    with pytest.raises(ConfigError, match="the constants say which"):
        run("listed", **sections, drag={"complete_tide": ["M2"]})
    assert "predicted" in store.read("gauges")["water_level"].long_name
    assert store.read("drag")["water_level_observed"].long_name.startswith("tide predicted")
    climate = store.read("climatology/drag")
    assert "predicted tides" in climate.attrs["caveats"] and "quality control" not in climate.attrs["method"]
    assert not climate["drag_coefficient_count_wind_class"].any()


def test_wind_that_one_inner_gauge_cannot_check_is_flagged(grid, windy_twin):
    options = {"boundary": "entrance", "assimilate": ["entrance", "island"], "end": "2021-01-03"}
    with pytest.warns(VelprojWarning, match="fewer than two fitted gauges"):
        result = velproj.estimate_drag(windy_twin, grid, estimate=["drag", "wind"], **options)
    assert result["weather_unchecked"].all()
    without = velproj.estimate_drag(windy_twin, grid, **options)
    assert not without["weather_unchecked"].any()
    errors = [(own["drag_coefficient_error"] / own["drag_coefficient"]).mean() for own in (result, without)]
    assert errors[0] > 0.8 * errors[1]
