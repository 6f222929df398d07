import gzip
import json
import tracemalloc

import fsspec
import numpy as np
import pytest
import xarray as xr

from velproj import InputError, VelprojWarning, open_gauges, predict_tide
from velproj.analysis.tides.agreement import disagreement
from velproj.kernels.spikes import SPIKE_REACH, find_spikes
from velproj.readers.files import SourceFile
from velproj.readers.gauges import gauge_files, read_gauges
from velproj.readers.gauges.sources import read_file
from velproj.readers.harmonics import open_harmonics
from velproj.readers.stations import Station, find_in_path, id_from_name, read_stations
from velproj.settings.gauges import GaugeSettings
from velproj.stages.parts import gauge_files as planning

START = np.datetime64("2021-01-01T00", "s")
HOUR = np.timedelta64(3600, "s")


def tide(seconds, amplitude=0.5):
    return amplitude * (np.cos(1.405189e-4 * seconds) + 0.2 * np.cos(1.454441e-4 * seconds + 1))


def table(seconds, levels, header="time,level_m"):
    return (
        header
        + "\n"
        + "".join(f"{START + int(s)},{level:.4f}\n" for s, level in zip(seconds, levels, strict=True))
    )


def reply(rows, **request):
    data = [{"t": f"2021-01-01 {clock}", "v": v, "s": "0.01", "f": f, "q": q} for clock, v, f, q in rows]
    about = {"id": "8638901", "name": "Channel", "lat": "37.03", "lon": "-76.08"}
    return json.dumps(
        {"request": {"units": "metric", "time_zone": "gmt", **request}, "metadata": about, "data": data}
    )


@pytest.mark.parametrize(("step", "amplitude"), [(60, 0.5), (360, 0.3), (360, 6), (3600, 0.3), (3600, 5)])
def test_spikes_go_and_tides_and_surges_stay(step, amplitude):
    seconds = np.arange(2000) * step
    surge = 2 * np.exp(-(((seconds - seconds[1500]) / 20_000) ** 2))
    level = tide(seconds, amplitude) + surge + np.random.default_rng(0).normal(0, 0.01, 2000)
    assert not find_spikes(seconds, level, 0.25).any()
    level[[0, 100, 333, 700, 701, 702, 1999]] += [30, 1, -1, 20, 20, 20, -30]
    assert np.flatnonzero(find_spikes(seconds, level, 0.25)).tolist() == [0, 100, 333, 700, 701, 702, 1999]


def test_a_peak_before_a_fast_fall_and_a_steep_flood_stay():
    seconds = np.arange(240) * 3600
    storm = tide(seconds, 0.6)
    storm[100:109] += [0.05, 0.1, 0.2, 0.35, 0.55, 0.8, 1.05, 1.4, 0.1]
    phase = 1.405189e-4 * seconds
    flood = np.maximum(-0.55, 0.8 * np.sin(phase) + 0.35 * np.sin(2 * phase) + 0.2 * np.sin(3 * phase))
    for level in (storm, flood):
        assert not find_spikes(seconds, level.round(2), 0.25).any()


def test_wild_levels_go_whatever_their_order_and_those_between_them_stay():
    seconds = np.arange(300) * 600
    level = tide(seconds, 2)
    bad = [50, 52, 100, 101, 102, 103, 104, 200, 203]
    level[bad] += [1, 1, 9, -7, 30, 4, 12, -1, -1]
    assert np.flatnonzero(find_spikes(seconds, level, 0.25)).tolist() == bad


@pytest.mark.filterwarnings("ignore::velproj.VelprojWarning")
@pytest.mark.parametrize("station", ["8635750", "8638901"])
def test_a_wrong_zone_or_unit_shows_against_the_predicted_tide(data, station):
    level = open_gauges(data / f"gauges/january-2020/{station}.csv").water_level[::10, 0]
    tide = predict_tide(open_harmonics(data / f"gauges/harmonics/*{station}*"), level.time)[:, 0].values
    assert disagreement(level.values, tide) is None
    for hours in (-5, 1):
        assert "`time_zone`" in disagreement(level.shift(time=hours).values, tide)
    assert "`units`" in disagreement(level.values / 0.3048, tide)


def test_a_step_and_a_gap_are_not_spikes():
    seconds = np.arange(400) * 360
    level = tide(seconds, 2) + (seconds > 36_000)
    kept = (seconds < 72_000) | (seconds > 77_000)
    assert not find_spikes(seconds[kept], level[kept], 0.25).any()


@pytest.mark.parametrize("seed", range(5))
def test_spikes_depend_only_on_their_neighbourhood(seed):
    random = np.random.default_rng(seed)
    seconds = np.cumsum(random.choice([3600, 7200, 30_000], 3000, p=[0.9, 0.09, 0.01]))
    level = tide(seconds) + random.standard_cauchy(3000) * 0.03
    whole = find_spikes(seconds, level, 0.25)
    assert whole.sum() > 20
    for start in range(0, 3000, 100):
        middle = seconds[start : start + 100]
        near = (seconds >= middle[0] - SPIKE_REACH) & (seconds <= middle[-1] + SPIKE_REACH)
        found = find_spikes(seconds[near], level[near], 0.25)
        np.testing.assert_array_equal(found[np.isin(seconds[near], middle)], whole[start : start + 100])


def test_gaps_spikes_and_codes_become_nan_on_a_regular_axis(write):
    seconds = np.delete(np.arange(100) * 360, [10, 11, 12])
    level = tide(seconds)
    level[30], level[50:60] = 3, -999
    with pytest.warns(VelprojWarning, match="Spikes removed at station table: 1,"):
        ds = open_gauges(path := write(table(seconds, level)))
    assert np.flatnonzero(ds.water_level.isnull()).tolist() == [10, 11, 12, 33, *range(53, 63)]
    assert "Spikes removed" in ds.reading_notes
    assert "-999 means missing" in ds.reading_notes
    assert open_gauges(path, despike=False).water_level[33, 0] == 3
    (entry,) = gauge_files(GaugeSettings(url=path))
    assert "Spikes removed at station table: 1," in planning._scan(0.25, entry)["doubts"][-1]


def test_999_millimetres_is_a_level(write):
    ds = open_gauges(write(table([0, 3600, 7200], [999, 1100, -9999], "time,level_mm")))
    np.testing.assert_allclose(ds.water_level[:, 0], [0.999, 1.1, np.nan])


def test_verified_wins_over_preliminary_and_flags_follow_their_kind(write):
    early = [
        ("00:00", "0.50", "0,0,0,0", "p"),
        ("00:06", "0.51", "3,0,0,0", "p"),
        ("00:12", "0.52", "0,0,1,0", "p"),
    ]
    write(reply([*early, ("00:18", "0.53", "0,0,0,0", "p")]), "a.json")
    path = write(reply([("00:00", "0.40", "1,0,0,0", "v"), ("00:18", "", "1,1,1,1", "v")]), "b.json")
    write('{"error": {"message": "No data was found."}}', "c.json")
    with pytest.warns(VelprojWarning, match="c.json: is an error reply"):
        ds = open_gauges(path.replace("b.json", "*.json"))
    np.testing.assert_allclose(ds.water_level.sel(station="8638901"), [0.4, 0.51, np.nan, 0.53])
    assert (ds.lat.item(), ds.station_name.item()) == (37.03, "Channel")


def test_a_reply_follows_what_is_known_of_its_request(write):
    rows = [("00:00", "1", "0,0,0,0", "v")]
    assert open_gauges(write(reply(rows, units="english"))).water_level.item() == 0.3048
    with pytest.raises(InputError, match="`time_zone`"):
        open_gauges(write(reply(rows, time_zone="lst_ldt")))


def test_the_web_table_gives_observations_and_never_predictions(write):
    header = '"Date","Time (LST/LDT)","Predicted (ft)","Preliminary (ft)","Verified (ft)"\n'
    rows = '"2021/07/01","00:00","9","1.1","1"\n'
    rows += '"2021/07/01","01:00","9","2","-"\n"2021/07/01","02:00","9","-","-"\n'
    with pytest.raises(InputError, match="`time_zone`"):
        open_gauges(write(header + rows))
    ds = open_gauges(write(header + rows), time_zone="America/New_York")
    np.testing.assert_allclose(ds.water_level[:, 0], [0.3048, 0.6096, np.nan])
    assert ds.time[0] == np.datetime64("2021-07-01T04")


def test_gesla(write):
    header = "# FORMAT VERSION 5.0\n# SITE NAME Some_Pier\n"
    header += "# SITE CODE P7\n# LATITUDE     -33.85\n# LONGITUDE    151.22\n"
    header += "# TIME ZONE HOURS 9.5\n# NULL VALUE 301.0001\n"
    header += "#\n# COLUMN 3 Observed sea level\n# 5 - missing value\n#\n"
    rows = ["1.0000 1 1", "301.0001 1 1", "1.2000 2 1", "1.3000 0 0", "1.4000 4 1", "1.5000 0 1"]
    ds = open_gauges(
        write(
            header + "".join(f"2021/01/01 {10 + at}:00:00    {row}\n" for at, row in enumerate(rows)), "pier"
        )
    )
    np.testing.assert_allclose(ds.water_level.sel(station="P7"), [1, np.nan, 1.2, np.nan, np.nan, 1.5])
    assert (ds.source_format, ds.lat.item(), ds.time[0]) == ("GESLA", -33.85, START + HOUR / 2)


def test_uhslc_csv(write):
    text = "2021,1,1,0,1263\n2021,1,1,1,-32767\n2021,1,1,2,999\n"
    np.testing.assert_allclose(
        open_gauges(write(text, "h057a.csv")).water_level.sel(station="57"), [1.263, np.nan, 0.999]
    )
    with pytest.raises(InputError, match="`units`"):
        open_gauges(write(text, "other.csv"))


def test_long_and_wide_tables_of_several_stations(write):
    long = "station,time,level_m,qc\n007,2021-01-01 00:00,1,good\n"
    long += "B,2021-01-01 00:00,2,good\nB,2021-01-01 01:00,9,bad\n"
    ds = open_gauges(write(long))
    assert ds.station.values.tolist() == ["007", "B"]
    np.testing.assert_allclose(ds.water_level, [[1, 2], [np.nan, np.nan]])
    ds = open_gauges(write("time,8574070 (m),8574680 (cm)\n2021-01-01 00:00,1,200\n"))
    assert ds.water_level.sel(station=["8574070", "8574680"]).values.tolist() == [[1, 2]]


def cf_layouts():
    time, level = START + np.arange(3) * HOUR, np.array([[100.0, 110, 120], [200, 210, 220]])
    attrs = {"standard_name": "water_surface_height_above_reference_datum", "units": "cm"}
    about = {
        "code": ("site", np.array([b"A", b"B"]), {"cf_role": "timeseries_id"}),
        "lat": ("site", [10.5, 20.5]),
        "lon": ("site", [350.0, 5.0]),
    }
    flat = {"h": ("obs", level.ravel(), attrs), "time": ("obs", np.tile(time, 2))}
    rows = {name: ("obs", np.repeat(entry[1], 3), *entry[2:]) for name, entry in about.items()}
    return {
        "orthogonal": {"h": (("site", "time"), level, attrs), "time": time, **about},
        "time first": {"h": (("time", "site"), level.T, attrs), "time": time, **about},
        "incomplete": {
            "h": (("site", "obs"), level, attrs),
            "time": (("site", "obs"), [time, time]),
            **about,
        },
        "contiguous": {**flat, **about, "size": ("site", [3, 3], {"sample_dimension": "obs"})},
        "indexed": {**flat, **about, "index": ("obs", [0, 0, 0, 1, 1, 1], {"instance_dimension": "site"})},
        "flat": {**flat, **rows},
    }


@pytest.mark.parametrize("layout", cf_layouts())
def test_every_cf_station_layout(tmp_path, layout):
    xr.Dataset(cf_layouts()[layout]).to_netcdf(path := tmp_path / "gauges.nc")
    ds = open_gauges(path)
    np.testing.assert_allclose(ds.water_level.sel(station=["A", "B"]).T, [[1, 1.1, 1.2], [2, 2.1, 2.2]])
    assert (ds.lat.values.tolist(), ds.lon.values.tolist()) == ([10.5, 20.5], [-10, 5])
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        open_gauges(path)


def test_copernicus_flags(tmp_path):
    flags = {"flag_values": [0, 1, 4], "flag_meanings": "no_qc_performed good_data bad_data"}
    variables = {
        "SLEV": (("TIME", "DEPTH"), [[1.0], [1.1], [1.2]], {"units": "m"}),
        "SLEV_QC": (("TIME", "DEPTH"), [[1], [4], [0]], flags),
    }
    coords = {"TIME": START + np.arange(3) * HOUR, "LATITUDE": [43.5] * 3, "LONGITUDE": [-3.8] * 3}
    xr.Dataset(variables, coords, {"platform_code": "Santander"}).to_netcdf(tmp_path / "a.nc")
    ds = open_gauges(tmp_path / "a.nc").sel(station="Santander")
    np.testing.assert_allclose(ds.water_level, [1, np.nan, 1.2])
    assert ds.lat == 43.5


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/a/8574070.csv", "8574070"),
        ("/a/CO-OPS__8574070__wl (1).csv", "8574070"),
        ("/8574070/MSL/2021.json", "8574070"),
        ("/8574070/g10_2021.csv", "G10"),
        ("/a/g1.csv", "G1"),
        ("/a/18574070.csv", None),
        ("/g1/b/c/levels.csv", None),
        ("/havre-de-grace/2021.csv", "8574070"),
    ],
)
def test_the_id_is_found_in_the_path(path, expected):
    stations = {
        key: Station(key, name=name)
        for key, name in (("8574070", "Havre de Grace"), ("G1", ""), ("G10", ""), ("1", ""))
    }
    found = find_in_path(SourceFile(path), stations)
    assert (found and found.id) == expected


def test_without_a_list_the_name_less_its_date_is_the_id():
    names = [
        "/a/pier_2021-03.csv.gz",
        "/a/pier (2).csv",
        "/pier/2021.csv",
        "/a/x_8574070_y.csv",
        "/a/gauge_2.csv",
    ]
    assert [id_from_name(SourceFile(name)) for name in names] == [
        "pier",
        "pier",
        "pier",
        "8574070",
        "gauge_2",
    ]


def test_station_list_spellings_and_faults(write):
    stations = read_stations(write("Station;Latitude;Longitude\n0042;39°32,22' N;76 05 24 W\nb;12.5S;190\n"))
    assert (stations["0042"].lat, stations["0042"].lon) == pytest.approx((39.537, -76.09))
    assert (stations["b"].lat, stations["b"].lon) == (-12.5, -170)
    for text, message in {
        "id,lat,lon\na,120,30\n": "not on Earth",
        "id,lat,lon\na,1,2\na,3,4\n": "twice",
        "id,x,y\na,1,2\n": "needs columns",
    }.items():
        with pytest.raises(InputError, match=message):
            read_stations(write(text))


def test_a_gauge_must_be_placed_and_told_apart(write):
    seconds = np.arange(10) * 3600
    path = write(table(seconds, tide(seconds)), "pier_2020.csv")
    with pytest.raises(InputError, match="no position"):
        open_gauges(path, stations=write("id,lat,lon\nother,1,2\n", "stations.txt"))
    with pytest.raises(InputError, match="taken for one station"):
        open_gauges([path, write(table(seconds, -tide(seconds)), "pier_2021.csv")])


def test_sources_have_their_own_zone_units_and_datum(write):
    datums = {"units": "feet", "datums": [{"name": "MSL", "value": 5.0}, {"name": "MLLW", "value": 3.0}]}
    local = write("time,level\n2020-12-31 19:00,3\n", "levels/b.csv")
    write("time,level_m\n2021-01-01 00:00,1\n", "levels/a.csv")
    settings = GaugeSettings(
        url=local.replace("b.csv", "*.csv"),
        stations=write("id,lat,lon,datum_offset\na,1,2,-0.25\n", "stations.csv"),
        datums=write(json.dumps({**datums, "request": {"station": "9"}}), "datums.json"),
        sources=[
            {"url": local, "id": 9, "lat": 3, "lon": 4, "units": "ft", "time_zone": "EST", "datum": "MLLW"}
        ],
    )
    ds = read_gauges(settings)
    np.testing.assert_allclose(ds.water_level.sel(time=START, station=["a", "9"]), [0.75, 0.3048])
    with pytest.raises(InputError, match="`datums`"):
        read_gauges(settings.model_copy(update={"datums": None}))


def test_any_span_gets_the_same_levels_from_only_the_files_near_it(write):
    random = np.random.default_rng(3)
    for part in range(5):
        seconds = (np.flatnonzero(random.random(300) < 0.9) + 300 * part) * 1200 + 420
        path = write(
            table(seconds, tide(seconds) + 0.01 * random.standard_cauchy(len(seconds))), f"{part}.csv"
        )
    settings = GaugeSettings(url=path.replace("4.csv", "*.csv"), id="a", lat=1, lon=2)
    whole = read_gauges(settings, step=HOUR).water_level
    assert (
        np.nanmedian(np.abs(whole[:, 0] - tide((whole.time.values - START) / np.timedelta64(1, "s")))) < 0.02
    )
    stamps = [(file, read_file(file).records[0].times) for file in gauge_files(settings)]
    for block in np.array_split(whole.time.values, 11):
        low, high = block[0] - settings.reach(), block[-1] + settings.reach()
        near = [file for file, times in stamps if times[0] <= high and times[-1] >= low]
        part = read_gauges(settings, start=block[0], end=block[-1] + HOUR, step=HOUR, files=near)
        xr.testing.assert_identical(part.water_level, whole.sel(time=block))
    assert stamps[-1][1][-1] == START + int(seconds[-1])


def test_a_span_of_a_large_netcdf_is_read_alone(tmp_path):
    seconds = np.arange(50_000) * 3600
    level = np.tile(tide(seconds), (40, 1))
    variables = {
        "water_level": (("station", "time"), level, {"units": "m"}),
        "lat": ("station", np.arange(40.0)),
    }
    xr.Dataset({**variables, "lon": ("station", np.zeros(40))}, {"time": START + seconds}).to_netcdf(
        tmp_path / "a.nc"
    )
    tracemalloc.start()
    ds = read_gauges(GaugeSettings(url=tmp_path / "a.nc"), start=START + 24 * HOUR, end=START + 48 * HOUR)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(ds.water_level.T, level[:, 24:48])
    assert peak < 1.5 * level.nbytes


def test_harmonics_from_coops_and_from_a_table(write):
    rows = [{"name": "M2", "amplitude": 1.0, "phase_GMT": 22.5, "phase_local": 237.6, "speed": 28.984104}]
    harcon = write(json.dumps({"units": "feet", "HarmonicConstituents": rows}), "8638901/harcon.json")
    plain = write("station,constituent,amplitude (cm),phase\nx,m2,30,10\nx,K1,5,-20\n")
    ds = open_harmonics([harcon, plain], write("id,lat,lon\n8638901,37,-76\nx,38,-76\n", "stations.csv"))
    np.testing.assert_allclose(ds.amplitude.sel(constituent=["M2", "K1"]), [[0.3048, 0], [0.3, 0.05]])
    np.testing.assert_allclose(ds.phase, [[22.5, 0], [10, 340]])
    np.testing.assert_allclose(ds.speed[:, 0], [28.984104, np.nan])
    assert ds.lat.values.tolist() == [37, 38]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"HarmonicConstituents": [{"name": "M2", "amplitude": 1, "phase_GMT": 2}]}', "`units`"),
        ('{"units": "feet", "HarmonicConstituents": [{"name": "M2", "amplitude": 1}]}', "Greenwich phase"),
        ('{"units": "feet", "HarmonicConstituents": []}', "no harmonic constants"),
        ('{"units": "feet", "HarmonicCon', "cut short"),
        ("name,amplitude_m,phase (local)\nM2,1,2\n", "local phase"),
        ("name,amplitude_m,phase\nM2,1,2\nM2,1,3\n", "twice"),
        ("name,amplitude_m,phase\nM2,39,2\n", "cannot be"),
    ],
)
def test_bad_harmonics_are_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        open_harmonics(write(text))


def test_one_id_cannot_be_in_two_places(write):
    text = "station,lat,lon,time,level_m\nA,{},0,{}-01-01 00:00,1\n"
    with pytest.raises(InputError, match="111 km"):
        open_gauges([write(text.format(50, 2020), "a.csv"), write(text.format(51, 2021), "b.csv")])


def test_the_path_places_a_file_that_calls_its_station_by_name(write):
    path = write("site,time,Hauteur (cm)\nPier,2021-01-01 00:00,120\n", "8574070.csv")
    ds = open_gauges(path, write("id,lat,lon\n8574070,39.5,-76.1\n"))
    assert (ds.station.item(), ds.lat.item(), ds.water_level.item()) == ("8574070", 39.5, 1.2)


def test_levels_and_their_station_list_from_s3(s3):
    filesystem = fsspec.filesystem("s3", **s3)
    filesystem.mkdirs("tables", exist_ok=True)
    filesystem.pipe("tables/levels/a 1 (2).csv.gz", gzip.compress(table([0, 360], [1, 1.1]).encode()))
    filesystem.pipe("tables/stations.csv", b"id,lat,lon\na,1,2\n")
    ds = open_gauges("s3://tables/levels/*", "s3://tables/stations.csv", storage_options=s3)
    assert ds.water_level.sel(station="a").values.tolist() == [1, 1.1]


FAST_HEADER = "901SOMEPORT 2021  LAT=44 30.0N  LONG=063 15.0W  TIMEZONE=GMT "
ARCHIVE_HEADER = f"901A {'Someport':18} {'Someland':19} 2021 44300N 063150W 0055 1 00100R MM"


def fixed_width(header, label):
    levels = [9999, -1234, *range(1000, 1022)]
    halves = ("".join(f"{level:5}" for level in levels[at : at + 12]) for at in (0, 12))
    return "\n".join([header, *(f"{label}2021 1 1{half}{row}" for half, row in enumerate(halves, 1)), ""])


@pytest.mark.parametrize(
    ("header", "label", "minutes", "offset"),
    [(FAST_HEADER, "901SOMEPORT ", 0, 0), (ARCHIVE_HEADER, "901A Some  ", -330, 0.1)],
)
def test_uhslc_fixed_width(write, header, label, minutes, offset):
    text = fixed_width(header, label)
    ds = open_gauges(write(text, "h901.dat"), despike=False)
    assert (ds.station.item(), ds.lat.item(), ds.lon.item()) == ("901", 44.5, -63.25)
    np.testing.assert_array_equal(ds.time, START + 60 * minutes + HOUR * np.arange(24))
    expected = np.r_[np.nan, -1.234, 1 + 0.001 * np.arange(22)] + offset
    np.testing.assert_allclose(ds.water_level[:, 0], expected)
    for cut in (2, 6, 30):
        with pytest.raises(InputError, match=r"line 3 .* cut short"):
            open_gauges(write(text[:-cut], "cut.dat"))


def test_an_anemometer_height_wins_over_the_height_of_the_site(write):
    listed = read_stations(write("id,lat,lon,anemometer_height,height\nA,36,-75,4,30\n"))
    assert listed["A"].lengths == {"height": 4}
