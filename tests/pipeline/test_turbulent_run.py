"""The turbulent method in a run: windows, tiles and seams give what the functions give on a whole record."""

import copy
import itertools
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import velproj
from tests.pipeline.conftest import Archive
from tests.releases.sample import write_atlas
from tests.stores import assert_same_store, rewritten, snapshot
from velproj.analysis.projection.turbulent import pieces
from velproj.cli import main
from velproj.core.errors import ConfigError, StoreError
from velproj.core.time_axis import TimeAxis
from velproj.engine.ledger import GroupLedger
from velproj.engine.runner import StageRun
from velproj.engine.status import store_status
from velproj.jobs.config import load_config
from velproj.query.profiles import project_profiles
from velproj.settings.wind import WindSettings
from velproj.stages.parts import window_tiling
from velproj.stages.parts.tiling import Tiling
from velproj.stages.projection import Projection
from velproj.store.store import Store

SETTINGS = {"method": "turbulent", "sigma": [0.0, -0.5], "max_depth": 17.0}
# Windows open on 13 January and 2 February, which are days 12 and 32. A start at 05:00 makes seams there.
SECTIONS = {
    "projection": SETTINGS,
    "period": {"start": "2021-01-04T05:00"},
    "radar": {"frequency": 13.0, "block_hours": 96},
}
WET_TILES = 3  # of nine


@pytest.fixture(scope="module", autouse=True)
def small_tiles():
    """Tiles are chosen on the driver."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(window_tiling, "MOST_SAMPLES", 1)
        yield


def configure(archive, name="out", **sections):
    return archive.config(name, **SECTIONS | sections)


def copied(archive, folder):
    """A run's folder in another place. Its files count as new, but their values are the same."""
    twin = copy.copy(archive)
    twin.folder = shutil.copytree(archive.folder, folder / "copy")
    return twin


@pytest.fixture(scope="module")
def month(tmp_path_factory, client):
    """31 days in three windows, and the summaries of a dry run and of the run."""
    archive = Archive(tmp_path_factory.mktemp("month")).add(range(3, 34))
    return archive, *(velproj.run(configure(archive), client=client, dry_run=dry) for dry in (True, False))


@pytest.fixture
def days(archive):
    return archive.add(range(11, 13))


def assert_as_the_functions_give(url, measurement_depth=0.9):
    store = Store(url)
    stored = store.read("projection")
    inputs = store.read("radar").assign(store.read("wind").data_vars).assign(depth=stored["depth"])
    if "stratification" in stored.attrs:
        inputs[pieces.PROFILE_FIELD] = store.read("stratification")[pieces.PROFILE_FIELD]
    expected = velproj.project(inputs, **SETTINGS, measurement_depth=measurement_depth)
    expected = expected.assign(velproj.fit_surface(expected).data_vars)
    assert stored["eta"].count() and stored.attrs["measurement_depth"] == measurement_depth
    xr.testing.assert_equal(stored, expected)
    assert not store.manifest.incomplete("projection")
    return stored


def assert_profiles_are_the_stored_ones(url, at):
    now = Store(url).read("projection", time=slice(at, at + 1)).isel(time=0)
    row, column = np.argwhere(now["slope_x"].notnull().values)[3]
    cell = now.isel(lat=row, lon=column)
    point = float(cell["lon"]), float(cell["lat"])
    found = velproj.current_profile(url, point, cell["time"].values, sigma=SETTINGS["sigma"])
    for name in found.data_vars:
        np.testing.assert_array_equal(found[name], cell[name], name)


def records_written(before, archive, group):
    folder = f"_velproj/groups/{group}/blocks/"
    names = rewritten(before, snapshot(archive.store()))
    return sorted(name.removeprefix(folder).removesuffix(".json") for name in names if folder in name)


def test_tiles_and_seams_give_the_bits_of_the_whole_record(month):
    archive, dry_run, summary = month
    stored = assert_as_the_functions_give(archive.store())
    assert summary.steps[1].figures == {"projected samples": stored["slope_x"].count()}
    assert dry_run.done == summary.done and not summary.warnings

    ledger = GroupLedger(Store(archive.store()), "projection")
    assert sum("tile" in key for key in ledger.records) == 3 * WET_TILES
    stretches = ledger.stretches(np.datetime64("2020"), np.datetime64("2022"))
    assert all(one[1] == other[0] for one, other in itertools.pairwise(stretches))
    assert stretches[-1][1] - stretches[0][0] == 3600 * stored.sizes["time"]


def test_profiles_and_sections_are_the_stored_ones(month):
    store = Store(month[0].store())
    assert_profiles_are_the_stored_ones(store.url, 300)
    cells = {"lat": slice(4, 5), "lon": slice(1, 4)}
    section = project_profiles(store.open_tree(use_dask=False), 720, cells).sel(sigma=SETTINGS["sigma"])
    stored = store.read("projection", ["v_profile"], time=slice(720, 721), **cells)["v_profile"]
    assert stored.count()
    np.testing.assert_array_equal(section["v_profile"], stored[0])


def test_a_new_day_takes_one_window_and_equals_a_clean_run_on_other_tiles(
    month, client, tmp_path, monkeypatch
):
    assert velproj.run(configure(month[0]), client=client).done == 0
    archive = copied(month[0], tmp_path).add([34])
    before = snapshot(archive.store())
    velproj.run(configure(archive), client=client)
    tiles = [key for key in records_written(before, archive, "projection") if "tile" in key]
    assert len(tiles) == WET_TILES and all(key.startswith("20210202T00") for key in tiles)
    months = records_written(before, archive, "climatology.projection")
    assert [key for key in months if key.startswith("2021")] == ["2021-02-band-0"]

    monkeypatch.setattr(window_tiling, "MOST_SAMPLES", pieces.MOST_SAMPLES)
    velproj.run(configure(archive, "clean", radar={"frequency": 13.0}), client=client)
    assert_same_store(archive.store(), archive.store("clean"))


def test_a_stop_between_the_waves_and_a_failed_tile_are_mended(days, client, monkeypatch):
    config, execute = configure(days), StageRun._execute

    def stop_at_the_maps(self, wave, due):
        if self._group == "projection" and not wave.blocks[0].is_interim:
            raise KeyboardInterrupt
        return execute(self, wave, due)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(StageRun, "_execute", stop_at_the_maps)
        velproj.run(config, client=client)
    assert Store(days.store()).manifest.incomplete("projection")

    # One tile has to run again, and cannot write its shard.
    next(days.store().glob("_velproj/groups/projection/blocks/*-tile-4-0.json")).unlink()
    shard = days.store() / "projection/mean_u/c/0/1/0"
    shard.unlink()
    (shard / "in the way").mkdir(parents=True)
    assert velproj.run(config, client=client, only="projection").failed == 1
    (status,) = (item for item in store_status(Store(days.store()), {}) if item.group == "projection")
    assert len(status.failed) == 1 and status.missing == ["2021-01-12 00:00 to 2021-01-14 00:00"]
    assert Store(days.store()).manifest.incomplete("projection")

    shutil.rmtree(shard)
    summary = velproj.run(config, client=client, only="projection")
    assert (summary.done, summary.skipped) == (2, WET_TILES - 1)
    assert "For 100% of the projected samples the stratification is assumed" in summary.warnings[0]
    assert_as_the_functions_give(days.store())


def test_the_method_and_the_depth_of_the_current_can_change(days, client, caplog):
    def run(rebuild=False, **sections):
        caplog.clear()
        with caplog.at_level("INFO", "velproj"):
            config = configure(days, **sections)
            return velproj.run(config, client=client, only=["ingest", "projection"], rebuild=rebuild)

    velproj.run(configure(days, projection=None), client=client)
    modal = Store(days.store()).read("projection")
    with pytest.raises(StoreError, match="--rebuild"):
        run()
    velproj.run(configure(days), client=client, rebuild=True)
    # The recorded settings are the same, whether 0 is given or not.
    assert (
        "measurement_depth has changed"
        in run(projection=SETTINGS | {"measurement_depth": 0}).steps[1].reasons[0]
    )
    assert_as_the_functions_give(days.store(), 0.0)
    assert run(radar={"block_hours": 96}).done == 0 and "set [radar] frequency" in caplog.text
    assert run().done and "a depth of 0.9 m" in caplog.text
    velproj.run(configure(days, projection=None), client=client, rebuild=True)
    xr.testing.assert_identical(Store(days.store()).read("projection"), modal)


def test_a_tile_that_loses_its_shallow_water_loses_its_results(days, client):
    config, path = configure(days), days.folder / "radar/bathymetry.nc"
    velproj.run(config, client=client, only=["ingest", "projection"])
    bed = xr.load_dataset(path)
    bed["elevation"][:6] = -100
    bed.to_netcdf(path)
    velproj.run(config, client=client, only="projection")
    assert not assert_as_the_functions_give(days.store())["slope_x"][:, :4].count()


def test_a_stratification_can_be_added_changed_and_taken_away(days, client):
    def run(only=("ingest", "projection"), **sections):
        return velproj.run(configure(days, **sections), client=client, only=only)

    run()
    write_atlas(days.folder / "atlas.nc")
    given = {"url": "atlas.nc"}
    with pytest.raises(StoreError, match="/stratification is behind"):
        run("projection", stratification=given)
    summary = run(stratification=given)
    assert "it now reads /stratification too" in summary.steps[1].reasons[0] and not summary.warnings
    weak = assert_as_the_functions_give(days.store())["buoyancy_frequency"].mean()
    assert_profiles_are_the_stored_ones(days.store(), 30)
    assert run(stratification=given).done == 0

    write_atlas(days.folder / "atlas.nc", strength=2.0)
    run(stratification=given)
    assert Store(days.store()).read("projection")["buoyancy_frequency"].mean() > weak

    assert "no longer reads" in run().steps[1].reasons[0]
    assert "stratification" not in assert_as_the_functions_give(days.store()).attrs
    assert_profiles_are_the_stored_ones(days.store(), 30)


def test_days_without_a_deep_enough_cast_are_reported_and_layers_can_be_queried(days, client, capsys):
    casts = {"2020-12-28": range(21), "2021-01-13": range(3)}
    rows = [f"{day},37,-75,{z},{20 - z / 10},33\n" for day, depths in casts.items() for z in depths]
    (days.folder / "casts.csv").write_text("time,lat,lon,depth (m),temperature,salinity\n" + "".join(rows))
    for given, then in (({}, "is fitted"), ({"mixed_layer_depth": 5}, "[projection] mixed_layer_depth")):
        config = configure(days, stratification={"url": "casts.csv"}, projection=SETTINGS | given)
        (warning,) = velproj.run(config, client=client, only="ingest").warnings
        stored = Store(days.store()).read("stratification")
        lacking = int((stored[pieces.PROFILE_FIELD][:, 0].isnull() & stored["depth"].notnull()).sum())
        assert f"1 of the 2 days, between 2021-01-13 and 2021-01-13: {lacking} of all" in warning
        assert then in warning

    row, column = np.argwhere(stored["depth"].notnull().values)[0]
    point = f"--point={stored['lon'].values[column]},{stored['lat'].values[row]}"
    capsys.readouterr()
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["query", str(days.store()), "--group", "stratification", point, "--format", "csv"])
    header, *lines = (line for line in capsys.readouterr().out.splitlines() if not line.startswith("#"))
    assert pieces.PROFILE_FIELD in header and len(lines) == 2 * stored.sizes["layer"]


@pytest.mark.parametrize("wind", [{"calm": True}, {"url": "wind.csv"}])
def test_a_longer_record_is_advised_only_with_wind(days, wind):
    config = load_config(configure(days))
    stage = Projection(config.bathymetry, config.projection, config.surface, None, WindSettings(**wind))
    record = SimpleNamespace(details={"projected": 1, "stratification_assumed": 1})
    (warning,) = stage.summarise({"block": record}).warnings
    assert ("longer record" in warning) == ("url" in wind)


@pytest.mark.parametrize("projection", [None, {"method": "column"}])
def test_a_stratification_needs_the_turbulent_method(days, projection):
    with pytest.raises(ConfigError, match=r"\[stratification\] has no effect"):
        load_config(configure(days, projection=projection, stratification={"url": "atlas.nc"}))


@pytest.mark.parametrize("shape", [(9, 7), (50, 47), (93, 200), (316, 316), (20, 5000)])
@pytest.mark.parametrize(("minutes", "levels"), [(60, 0), (60, 21), (10, 0), (35, 3)])
@pytest.mark.parametrize("start", ["2021-01-01T00", "2021-01-02T00", "2021-01-02T07"])
def test_a_tile_is_one_piece_and_seams_are_few(shape, minutes, levels, start, monkeypatch):
    monkeypatch.setattr(window_tiling, "MOST_SAMPLES", pieces.MOST_SAMPLES)
    axis = TimeAxis(np.datetime64(start, "s"), np.timedelta64(60 * minutes, "s"), 400 * 1440 // minutes)
    grid = SimpleNamespace(dims=("y", "x"), shape=shape)
    tiling = window_tiling.WindowTiling.choose(Tiling(axis, grid, 1), levels, None)
    cells = np.prod([min(tiling.tile_sizes[dim] + 4, size) for dim, size in tiling.sizes.items()])
    assert cells * pieces.span_steps(60 * minutes) <= pieces.MOST_SAMPLES

    wholes = [tiling.whole_shards(window.keep) for window in tiling.windows()]
    in_seams = 1 - sum(whole.stop - whole.start for whole in wholes) / axis.size
    if np.prod(shape) > 1000:
        assert in_seams <= (0 if start.endswith("00") and minutes != 35 else 0.051)
