import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr
from distributed import Client

import velproj
from velproj.analysis.eof import complex_eof
from velproj.analysis.tides.harmonics import reconstruct_tide, tidal_ellipses
from velproj.core.errors import ConfigError, StoreError
from velproj.demo import tides as demo
from velproj.demo.parts import merged
from velproj.demo.radar import write_shelf
from velproj.demo.shelf import Shelf
from velproj.kernels import eof
from velproj.settings.tides import EofSettings
from velproj.stages import tides
from velproj.store.records import read_records
from velproj.store.store import Store


def write_days(folder, first, stop, scale=1.0):
    """One file of a noisy, gappy M2 current on 4 by 3 cells, of which one is land."""
    rng = np.random.default_rng(first)
    hours = np.arange(24 * first, 24 * stop)
    w = 0.3 * np.exp(-2j * np.pi * hours / 12.4206)[:, None, None] * np.linspace(1, 2, 12).reshape(4, 3)
    w = scale * w + rng.normal(0, 0.03, (len(hours), 4, 6)).view(complex)
    present = rng.random(w.shape) > 0.2
    present[:, 0, 0] = False
    dims, units = ("time", "lat", "lon"), {"units": "m s-1"}
    coords = {
        "time": pd.Timestamp("2021-01-01") + pd.to_timedelta(hours, "h"),
        "lat": ("lat", 36 + 0.05 * np.arange(4), {"units": "degrees_north"}),
        "lon": ("lon", -122 + 0.05 * np.arange(3), {"units": "degrees_east"}),
    }
    fields = {
        name: (dims, np.where(present, part, np.nan), units) for name, part in (("u", w.real), ("v", w.imag))
    }
    xr.Dataset(fields, coords).to_netcdf(folder / f"totals{first:04}.nc")


def config(folder, name="out", **sections):
    radar = {"url": str(folder / "*.nc"), "block_hours": 720}
    return {"output": {"url": str(folder / f"{name}.zarr")}, "radar": radar, **sections}


def stored(folder, group, name="out"):
    return xr.open_zarr(folder / f"{name}.zarr", group=group).compute()


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in (folder / "out.zarr").rglob("*") if path.is_file()}


def assert_like_the_functions(folder, passes=15):
    radar, found = stored(folder, "radar"), stored(folder, "tides")
    expected = tidal_ellipses(radar, found.constituent.values, min_coverage=0.2)
    for name in ("semi_major", "semi_minor", "u_amplitude", "u_mean", "count", "status"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-6)
    found = stored(folder, "eof")
    expected = complex_eof(radar, found.sizes["mode"], passes=passes)
    np.testing.assert_allclose(found.pattern_real + 1j * found.pattern_imag, expected.pattern, atol=1e-4)
    np.testing.assert_allclose(
        found.amplitude_real + 1j * found.amplitude_imag, expected.amplitude, atol=1e-3
    )


def test_a_growing_archive_reads_only_its_end_and_equals_a_fresh_run(tmp_path, client, monkeypatch):
    monkeypatch.setattr(tides, "_BAND_VALUES", 18_000)  # two bands of two rows
    settings = {"tides": {}, "eof": {"modes": 1, "passes": 4}}
    write_days(tmp_path, 0, 20)
    assert not velproj.run(config(tmp_path, **settings), client=client).failed
    assert "N2 from M2 (needs 27.6 days)" in stored(tmp_path, "tides").attrs["unresolved"]

    def sums_redone():
        store = Store(tmp_path / "out.zarr")
        before = read_records(store.objects, "tides")
        assert not velproj.run(config(tmp_path, **settings), client=client).failed
        after = read_records(store.objects, "tides")
        return sorted(key for key in after if before.get(key) != after[key] and "-row0" in key)

    write_days(tmp_path, 20, 400)
    assert len(sums_redone()) == 15
    write_days(tmp_path, 400, 401)
    assert sums_redone() == ["radar-20220126T000000-row0"]
    write_days(tmp_path, 0, 20, scale=1.5)
    assert sums_redone() == ["radar-20210101T000000-row0", "radar-20210101T000000-row0-year"]

    before = snapshot(tmp_path)
    assert velproj.run(config(tmp_path, **settings), client=client).done == 0
    assert snapshot(tmp_path) == before

    monkeypatch.undo()
    velproj.run(config(tmp_path, "fresh", **settings), client=client)
    for group in settings:
        xr.testing.assert_allclose(stored(tmp_path, group), stored(tmp_path, group, "fresh"), atol=1e-7)
    assert stored(tmp_path, "tides").sizes["constituent"] == 16
    assert_like_the_functions(tmp_path, passes=4)


def test_eof_tasks_cover_a_record_of_many_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(eof, "_VALUES_A_BLOCK", 1)
    monkeypatch.setattr("velproj.stages.eof._MOST_TASKS", 2)
    write_days(tmp_path, 0, 21)
    with Client(
        processes=False, n_workers=1, dashboard_address="127.0.0.1:0", set_as_default=False
    ) as threads:
        summary = velproj.run(config(tmp_path, tides={}, eof={"modes": 1, "passes": 3}), client=threads)
    assert summary.steps[-1].done == 3
    expected = complex_eof(stored(tmp_path, "radar"), 1, passes=3)
    np.testing.assert_allclose(stored(tmp_path, "eof").amplitude_real, expected.amplitude.real, atol=1e-4)


def test_eofs_survive_a_release_with_a_new_setting(tmp_path, client, monkeypatch):
    write_days(tmp_path, 0, 3)
    velproj.run(config(tmp_path, eof={"modes": 1}), client=client)
    before, usual = stored(tmp_path, "eof"), EofSettings.result_settings
    monkeypatch.setattr(EofSettings, "result_settings", lambda self: usual(self) | {"newer": None})
    assert velproj.run(config(tmp_path, eof={"modes": 1}), client=client).done == 0
    (tmp_path / "out.zarr/_velproj/groups/eof/blocks/amplitudes0.json").unlink()
    assert velproj.run(config(tmp_path, eof={"modes": 1}), client=client).done == 1
    assert before.explained_variance.item() > 0
    xr.testing.assert_allclose(stored(tmp_path, "eof"), before)


def test_monterey_needs_no_bathymetry(tmp_path, client, data):
    shutil.copy(next((data / "radar/monterey-2017").iterdir()), tmp_path)
    settings = config(tmp_path, tides={}, eof={})
    assert velproj.run(settings, client=client, dry_run=True).done == 5
    with pytest.raises(StoreError, match="ingest"):
        velproj.run(settings, client=client, only="tides")
    assert not velproj.run(settings, client=client).failed
    assert velproj.run(settings, client=client, dry_run=True).done == 0
    assert_like_the_functions(tmp_path)
    with xr.open_zarr(tmp_path / "out.zarr", group="tides") as fit:
        assert fit.constituent.values.tolist() == ["K1", "M2", "M4", "M6"]
        radar = stored(tmp_path, "radar")
        assert (radar - reconstruct_tide(fit, radar.time).compute()).u.var("time").mean() < radar.u.var(
            "time"
        ).mean()


def test_named_constituents_wait_for_a_record_that_separates_them(tmp_path, client):
    write_days(tmp_path, 0, 3)
    summary = velproj.run(config(tmp_path, tides={"constituents": ["m2", "S2"]}), client=client)
    assert "S2 from M2 (needs 14.8 days)" in summary.steps[-1].warnings[0]
    assert stored(tmp_path, "tides").constituent.values.tolist() == ["M2"]
    with pytest.raises(ConfigError, match="'M22' is not known"):
        velproj.run(config(tmp_path, tides={"constituents": ["M22"]}), client=client)


def test_the_demo_recovers_the_synthetic_tide_and_its_slope(tmp_path, client):
    shelf = Shelf(rows=8, columns=10)
    settings = merged(write_shelf(tmp_path, shelf, days=30), demo.write_archive(tmp_path))
    (tmp_path / "config.toml").write_text(tomli_w.dumps({**settings, "output": {"url": "out.zarr"}}))
    summary = velproj.run(
        tmp_path / "config.toml", client=client, only=["ingest", "projection", "tides", "eof"]
    )
    assert not summary.failed
    scores = demo.score(summary.url, tmp_path, shelf)
    scores = {score.quantity: score.value for score in scores}
    assert scores["semi-major axes"] > 85
    assert scores["pattern of mode 1"] > 0.999

    found = stored(tmp_path, "tides").sel(constituent="M2")
    # At the edge of the range the gaps come daily, and alias the weather into the tide.
    well_covered = found.where(found["count"] > 0.9 * 720)
    true = shelf.ellipses(found.lat.values, found.lon.values).sel(constituent="M2")
    assert well_covered.semi_major.count() > 30
    assert abs(well_covered.semi_major / true.semi_major - 1).max() < 0.03
    assert abs((well_covered.phase - true.phase + 90) % 180 - 90).max() < 2

    true = shelf.truth(stored(tmp_path, "radar").time.values, found.lat.values, found.lon.values)
    true = tidal_ellipses(true, ["M2", "S2", "N2", "K1", "O1"]).sel(constituent="M2")
    assert (found.slope_semi_major / true.slope_semi_major).median() == pytest.approx(1, abs=0.15)
    assert ((found.rotation_observed > 0) == found.slope_semi_major.notnull()).all()
