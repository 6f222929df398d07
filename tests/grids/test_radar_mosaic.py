"""Joining the files of an archive into one record."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.grids.writers import (
    HOUR,
    LAT,
    LON,
    START,
    assert_current,
    plane_grid,
    save,
    scanned,
    totals,
    write_codar,
    write_wera,
)
from velproj import InputError, VelprojWarning, open_radar
from velproj.readers.files import SourceFile
from velproj.readers.radar import RadarScan, plan_mosaic, read_block
from velproj.readers.radar.scan import pack, unpack


def hourly(folder, hours):
    return [save(totals([hour]), folder / f"{number:02}.nc") for number, hour in enumerate(hours)]


def wrong(ds):
    return ds.assign(u=ds.u.copy(data=ds.u + 1))


@pytest.fixture(scope="module")
def plan_of(tmp_path_factory):
    """Plans an archive of one file for each of these stamps, in seconds after the start."""
    scans, settings = scanned(hourly(tmp_path_factory.mktemp("one"), [0]))
    (scan,) = scans.values()

    def plan(seconds, **period):
        stamps = [scan.first + int(second) for second in seconds]
        files = {
            SourceFile(f"{at}.nc"): replace(scan, first=stamp, last=stamp) for at, stamp in enumerate(stamps)
        }
        return plan_mosaic(files, settings, **period)

    return plan


@given(step=st.sampled_from([600, 1200, 1800, 3600, 10800]), half=st.booleans(), seed=st.integers(0, 999))
def test_the_axis_is_found_through_gaps_and_jitter(plan_of, step, half, seed):
    random = np.random.default_rng(seed)
    times = step * np.flatnonzero(random.random(60) < 0.7) + half * step // 2
    plan = plan_of(random.permutation(times + random.integers(-25, 26, times.size)))
    np.testing.assert_array_equal(plan.time, START + np.arange(times[0], times[-1] + 1, step).astype("m8[s]"))


@pytest.mark.parametrize("hours", [[0], [0, 2], [0, 163], [0, 3, 7]])
def test_a_few_files_are_taken_as_hourly(plan_of, hours):
    assert plan_of(3600 * np.array(hours)).time.size == hours[-1] + 1


@pytest.mark.parametrize("year", [1970, 2099])
def test_a_stray_stamp_is_refused_unless_the_period_leaves_it_out(plan_of, year):
    seconds = [0, 3600, 7200, (np.datetime64(f"{year}-01-01") - START).astype(int)]
    with pytest.raises(InputError, match=rf"3\.nc: its time stamp {year}.*\[period\]"):
        plan_of(seconds)
    assert plan_of(seconds, start=START, end=START + 24 * HOUR).time.size == 3


def test_start_is_included_and_end_is_not(plan_of):
    plan = plan_of(3600 * np.arange(6) - 2, start=START + HOUR, end=START + 4 * HOUR)
    assert (plan.first, plan.last) == (START + HOUR, START + 3 * HOUR)
    with pytest.raises(InputError, match="none lies in the period"):
        plan_of([0], start=START + HOUR)


def test_a_map_between_steps_is_reported(plan_of):
    with pytest.warns(VelprojWarning, match=r"1 radar maps lie between.* 20\.nc"):
        assert plan_of([*range(0, 72000, 3600), 5000]).time.size == 20


def test_stamps_that_shift_to_half_past(tmp_path):
    path = save(totals([0, 1, 2, 3.5, 4.5, 5.5]), tmp_path / "a.nc")
    with pytest.warns(VelprojWarning, match="step_minutes"):
        assert_current(open_radar(path), 6 * 63)
    assert open_radar(path, step_minutes=60).u.count() == 6 * 63


def test_a_longer_step_takes_the_nearest_maps(tmp_path):
    hourly(tmp_path, np.arange(7) / 3)
    assert_current(open_radar(tmp_path / "*.nc", step_minutes=60), 3 * 63)


def test_jittered_maps_land_on_the_hour(tmp_path):
    ds = totals([0, 1, 3])
    ds["time"] = ds.time + np.array([-4, 7, 2], "m8[s]")
    read = open_radar(save(ds, tmp_path / "a.nc"))
    np.testing.assert_array_equal(read.time, START + HOUR * np.arange(4))
    assert_current(read, 3 * 63)


def test_the_latest_made_of_a_rewritten_hour_wins_whole(tmp_path):
    ds = totals()
    save(wrong(ds), tmp_path / "z_s20210301000000_c20210301010000.nc")
    save(ds.where(ds.lat > 36), tmp_path / "a_s20210301000000_c20210302010000.nc")
    save(wrong(totals([1])).assign_attrs(date_created="20210301T020000Z"), tmp_path / "y.nc")
    save(totals([1]).assign_attrs(date_created="2021-03-01T03:00:00Z"), tmp_path / "b.nc")
    assert_current(open_radar(tmp_path / "*.nc"), 54 + 63)


def test_equal_maps_at_different_times_are_both_kept(tmp_path):
    ds = totals([0, 0])
    ds["time"] = [START, START + HOUR]
    assert open_radar(save(ds, tmp_path / "a.nc")).u.count() == 2 * 63


@pytest.mark.parametrize("mark", ["name", "bounds"])
def test_25_hour_means_in_a_loose_glob_are_passed_over(tmp_path, mark):
    hourly(tmp_path, [0, 2])
    mean = wrong(totals([1, 2]))
    if mark == "bounds":
        mean["time_bnds"] = ("time", "nv"), mean.time.values[:, None] + np.array([-750, 750], "m8[m]")
        mean.time.attrs["bounds"] = "time_bnds"
        mean.time.encoding["units"] = "seconds since 1970-01-01"
    path = save(mean, tmp_path / ("z_rtv_uwls_25hr_average_SIO.nc" if mark == "name" else "z.nc"))
    with pytest.warns(VelprojWarning, match=f"{path.name}: passed over as a mean"):
        assert_current(open_radar(tmp_path / "*.nc"), 2 * 63)
    with pytest.warns(VelprojWarning, match="averaged out"):
        assert open_radar(path).u.count() == 2 * 63


def test_a_corrupt_file_among_many_is_reported(tmp_path):
    paths = hourly(tmp_path, range(3))
    scans, settings = scanned(paths)
    plan = plan_mosaic(scans, settings)
    paths[1].write_bytes(paths[1].read_bytes()[:900])
    ds, problems = read_block(plan.files_for(plan.time), plan.grid, plan.time, settings)
    assert_current(ds, 2 * 63)
    assert ["01.nc" in problem for problem in problems] == [True]
    with pytest.warns(VelprojWarning, match=r"01\.nc"):
        assert_current(open_radar(paths), 2 * 63)


def test_a_file_without_units_is_not_passed_over_as_corrupt(tmp_path):
    hourly(tmp_path, [0])
    save(totals([1]).drop_attrs(), tmp_path / "bare.nc")
    with pytest.raises(InputError, match=r"bare\.nc.*no units"):
        open_radar(tmp_path / "*.nc")


@pytest.mark.parametrize("other", [{"lon": LON + 0.02}, {"lat": LAT[:5]}])
def test_grids_that_differ_are_refused_naming_both(tmp_path, other):
    hourly(tmp_path, [0])
    save(totals([1], **other), tmp_path / "other.nc")
    with pytest.raises(InputError, match=r"grids differ: .*00\.nc.*other\.nc"):
        open_radar(tmp_path / "*.nc")
    assert open_radar(tmp_path / "*.nc", end=START + HOUR).sizes["time"] == 1


@pytest.mark.parametrize("other", [{"origin": (-75.015, 36.0)}, {"spacing": (6000, 6000)}])
def test_implied_grids_that_differ_are_refused(tmp_path, other):
    write_codar(tmp_path / "a.tuv", 0, *plane_grid())
    write_codar(tmp_path / "b.tuv", 1, *plane_grid(**other), spacing=6)
    with pytest.raises(InputError, match=r"grids differ: .*b\.tuv.*a\.tuv"):
        open_radar(tmp_path / "*.tuv")


def test_one_grid_saved_in_two_ways_is_one_grid(tmp_path):
    hourly(tmp_path, [0])
    ds = totals([1], LAT[::-1].astype("float32"), (LON + 360).astype("float32"))
    save(ds.assign(u_error=ds.u * 0 + 0.1, v_error=ds.u * 0 + 0.1).pipe(with_units), tmp_path / "other.nc")
    read = open_radar(tmp_path / "*.nc")
    assert_current(read, 2 * 63)
    assert read.u_error.count(["lat", "lon"]).values.tolist() == [0, 63]


def with_units(ds):
    return ds.assign({name: field.assign_attrs(units="m/s") for name, field in ds.items()})


def test_cropping_to_the_data_and_to_the_box(tmp_path):
    ds = totals()
    path = save(ds.where((ds.lat > 36.1) & (ds.lon < -75.2)), tmp_path / "a.nc")
    box = (284.55, 36.05, 290, 40)
    assert open_radar(path, bbox=box).u.shape == (1, 5, 4)
    assert open_radar(path, bbox=box, crop="box").u.shape == (1, 6, 8)
    with pytest.raises(InputError, match=r"no vector in the box.*covers \[-75\.500, 36\.000"):
        open_radar(path, bbox=(0, 0, 1, 1))


def test_an_implied_grid_cropped_to_the_box_stays_as_the_archive_grows(tmp_path):
    lat, lon = plane_grid()
    keys = {"bbox": (-75.05, 35.95, -74.7, 36.2), "crop": "box"}
    write_codar(tmp_path / "0.tuv", 0, lat[:5, :5], lon[:5, :5])
    early = plan_mosaic(*scanned(tmp_path / "*.tuv", **keys))
    write_codar(tmp_path / "1.tuv", 1, lat, lon)
    assert plan_mosaic(*scanned(tmp_path / "*.tuv", **keys)).grid.key == early.grid.key
    inside = (lon > -75.05) & (lon < -74.7) & (lat > 35.95) & (lat < 36.2)
    assert_current(open_radar(tmp_path / "*.tuv", **keys), inside.sum() + inside[:5, :5].sum())


ARCHIVES = {
    "axes": lambda folder: [
        save(totals(hours), folder / f"{hours[0]}.nc") for hours in ([0, 1, 2, 4], [5], [7, 8])
    ],
    "curved": lambda folder: [
        save(totals([hour], *plane_grid(turn=9)), folder / f"{hour}.nc") for hour in (0, 2)
    ],
    "codar": lambda folder: [
        write_codar(folder / f"{hour}", hour, *plane_grid(turn=9)) for hour in (0, 1, 3)
    ],
    "wera": lambda folder: [write_wera(folder / f"{hour}", hour) for hour in (0, 1, 3)],
}


@pytest.mark.parametrize("name", ARCHIVES)
def test_recorded_scans_in_any_order_and_blocks_of_any_length_give_one_record(tmp_path, name):
    paths = ARCHIVES[name](tmp_path)
    scans, settings = scanned(paths)
    recorded = {
        file: RadarScan.from_json(json.loads(json.dumps(scans[file].to_json()))) for file in reversed(scans)
    }
    assert recorded == scans
    assert max(len(json.dumps(scan.to_json())) for scan in scans.values()) < 700
    plan = plan_mosaic(recorded, settings)
    grid = pickle.loads(pickle.dumps(plan.grid))
    assert grid.key == plan_mosaic(scans, settings).grid.key
    whole = open_radar(paths)
    for length in (1, 2):
        times = np.split(plan.time, range(length, plan.time.size, length))
        blocks = [read_block(plan.files_for(time), grid, time, settings)[0] for time in times]
        xr.testing.assert_equal(xr.concat(blocks, "time"), whole)


def test_planning_opens_no_file_on_axes(tmp_path):
    paths = hourly(tmp_path, [0, 1])
    scans, settings = scanned(paths)
    for path in paths:
        path.unlink()
    np.testing.assert_array_equal(plan_mosaic(scans, settings).grid.lon, LON)


@given(st.lists(st.floats(-360, 360, width=32) | st.floats(-360, 360), min_size=1))
def test_packing_loses_nothing(values):
    np.testing.assert_array_equal(unpack(pack(np.array(values))), values)


def test_a_large_record_is_lazy(tmp_path, no_compute, monkeypatch):
    monkeypatch.setattr("velproj.readers.radar.dataset._EAGER_VALUES", 100)
    monkeypatch.setattr("velproj.readers.radar.dataset._CHUNK_VALUES", 130)
    hourly(tmp_path, [0, 1, 2, 4])
    with no_compute():
        ds = open_radar(tmp_path / "*.nc")
    assert ds.u.chunks[0] == (2, 2, 1)
    assert_current(ds.compute(), 4 * 63)
