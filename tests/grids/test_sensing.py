"""The radar's frequency and sensing depth, as files and settings give them."""

import h5py
import numpy as np
import pytest
import scipy.io

from tests.grids.writers import plane_grid, save, totals, tuv_struct, write_codar, write_erddap
from velproj import ConfigError, VelprojWarning, open_radar
from velproj.core.sensing import sensing_depth
from velproj.readers.inspection import find_inputs


def found(url, **options):
    attrs = open_radar(url, **options).attrs
    return attrs.get("radar_frequency"), attrs.get("sensing_depth")


def test_the_depth_is_the_wavelength_over_eight_pi():
    assert [round(sensing_depth(mhz), 2) for mhz in (5, 13, 25)] == [2.39, 0.92, 0.48]


@pytest.mark.parametrize(
    ("value", "words"),
    [(13.45e6, "like Hz, so write 13.45"), (4800, "like kHz, so write 4.8"), (0, "in MHz"), (500, "in MHz")],
)
def test_a_setting_in_other_units_is_refused(value, words):
    with pytest.raises(ConfigError, match=f"frequency: .*{words}"):
        open_radar("a.nc", frequency=value)


@pytest.mark.parametrize(
    ("attrs", "expected"),
    [
        ({}, None),
        ({"TransmitCenterFreqMHz": "13.000"}, 13),
        ({"radar_frequency": 13e6}, 13),
        ({"transmit_central_frequency": [12.0, 14.0]}, 13),
        ({"frequency": "12500, 13500 kHz"}, 13),
        ({"platform": "MARACOOS HF Radar 13MHz Network"}, 13),
        ({"platform": "5 MHz network", "operating_frequency": "13 MHz"}, 13),
        ({"frequency": 6}, None),
        ({"frequency": "6hr"}, None),
        ({"radar_frequency": "13,5 MHz"}, None),
        ({"radar_frequency": "13 kHz"}, None),
        ({"radar_frequency": -999.0}, None),
        ({"TransmitSweepRateHz": 4.0, "TransmitBandwidthKHz": 50.0}, None),
        ({"title": "5 MHz and 13 MHz radars"}, None),
        ({"title": "5, 13, and 25 MHz radars"}, None),
        ({"title": "4-6 MHz radars"}, None),
        ({"title": "A 13,5 MHz radar"}, None),
        ({"summary": "Compared with a 5 MHz radar", "geospatial_vertical_max": 4}, None),
    ],
)
def test_attributes(tmp_path, attrs, expected):
    assert found(save(totals().assign_attrs(attrs), tmp_path / "a.nc")) == (expected, expected and 0.9)


@pytest.mark.parametrize(("units", "factor"), [("Hz", 1e6), ("kHz", 1e3), ("MHz", 1)])
def test_a_variable_beats_a_depth_and_the_setting_beats_both(tmp_path, units, factor):
    sites = ("site", factor * np.array([4.5, 5.5, np.nan]), {"units": units})
    path = save(totals().assign(frequency=sites, depth=1.4), tmp_path / "a.nc")
    assert found(path) == (5, 2.4)
    assert found(path, frequency=25) == (25, 0.5)
    assert found(save(open_radar(path), tmp_path / "again.nc")) == (5, 2.4)


@pytest.mark.parametrize(
    ("name", "variable", "expected"),
    [
        ("depth", ((), np.float32(1.4), {"units": "m"}), 1.4),
        ("depth", ((), 240, {"units": "cm"}), 2.4),
        ("z", ((), -2.4, {"positive": "up"}), 2.4),
        ("z", ((), 2.4, {"positive": "up"}), None),
        ("depth", ((), 0.0), None),
        ("depth", ((), np.nan), None),
        ("depth", ((), 15.0), None),
        ("depth", ((), 3.0, {"standard_name": "sea_floor_depth_below_geoid"}), None),
        ("depth", (("lat", "lon"), np.full((7, 9), 3.0)), None),
    ],
)
def test_depths(tmp_path, name, variable, expected):
    assert found(save(totals().assign_coords({name: variable}), tmp_path / "a.nc")) == (None, expected)


def test_the_depth_of_the_level_that_is_read(tmp_path):
    assert found(save(totals().expand_dims(depth=[4.0, 1.0]), tmp_path / "a.nc")) == (None, 1.0)


@pytest.mark.parametrize(("last", "expected"), [("1.4", 1.4), ("3.0", None)])
def test_a_column_of_one_depth(tmp_path, last, expected):
    path = write_erddap(tmp_path / "a.csv", [0])
    lines = path.read_text().splitlines()
    cells = ["depth", "m", *["1.4"] * (len(lines) - 3), last]
    path.write_text("".join(f"{line},{cell}\n" for line, cell in zip(lines, cells, strict=True)))
    assert found(path) == (None, expected)


def test_a_codar_header_and_inspect(tmp_path):
    path = write_codar(tmp_path / "a.tuv", 0, *plane_grid(), header="%TransmitCenterFreqMHz: 13.450000\n")
    assert found(path) == (13.45, 0.9)
    (files,) = find_inputs([str(path)], {})
    assert "sensing depth: 0.9 m, from the frequency of 13.45 MHz" in "\n".join(files.describe())


def header(mhz):
    return ["%CTF: 1.00", f"%TransmitCenterFreqMHz: {mhz}"]


@pytest.mark.parametrize("sites", [[5.0], [4.5, 5.5]])
def test_the_radials_of_hfrprogs(tmp_path, sites):
    radials = np.array(
        [({"Header": np.array(header(mhz), object)},) for mhz in sites], [("OtherMetadata", "O")]
    )
    scipy.io.savemat(tmp_path / "a.mat", {"TUV": tuv_struct([0], *plane_grid()), "RTUV": radials})
    assert found(tmp_path / "a.mat") == (5, 2.4)
    scipy.io.savemat(tmp_path / "a.mat", {"TUV": tuv_struct([0], *plane_grid()), "RTUV": 1.0})
    assert found(tmp_path / "a.mat") == (None, None)


def test_the_radials_of_hfrprogs_in_version_7_3(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, value):
            if isinstance(value, list):
                return file.create_dataset(name, data=[[item.ref for item in value]], dtype=h5py.ref_dtype)
            is_text = isinstance(value, str)
            file[name] = np.array([list(value.encode())], "u2").T if is_text else value.T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
            return file[name]

        for name, value in tuv_struct([0], *plane_grid()).items():
            put(f"TUV/{name}", value)
        sites = []
        for mhz in (4.5, 5.5):
            lines = [put(f"#refs#/{mhz}-{number}", line) for number, line in enumerate(header(mhz))]
            sites.append(put(f"#refs#/{mhz}/Header", lines).parent)
        put("RTUV/OtherMetadata", sites)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(128) + path.read_bytes()[128:])
    assert found(path) == (5, 2.4)


def test_sites_that_differ_much_are_named(tmp_path):
    path = save(totals().assign_attrs(radar_frequency=[5.0, 13.0]), tmp_path / "a.nc")
    with pytest.warns(VelprojWarning, match=r"a\.nc: the sites transmit at 5, 13 MHz"):
        assert found(path) == (9, 1.3)


def test_the_earliest_file_that_states_it_counts(tmp_path):
    for hour, attrs in enumerate([{}, {"radar_frequency": 5.0}, {"radar_frequency": 13.0}]):
        save(totals([hour]).assign_attrs(attrs), tmp_path / f"{9 - hour}.nc")
    with pytest.warns(VelprojWarning, match=r"2\.4 m in .*8\.nc.* 0\.9 m in .*7\.nc"):
        assert found(tmp_path / "*.nc") == (5, 2.4)


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("formats/2020*", (None, 0.6)),
        ("formats/rtv-*", (None, 1.4)),
        ("formats/hfr_rtv*", (5, 2.4)),
        ("maracoos-2018/*.nc", (5, 2.4)),
        ("maracoos-2019/hourly/*T120000Z.nc", (5, 2.4)),
        ("formats/*.mat", (4.589, 2.6)),
        ("formats/*_ROT_*", (None, None)),
        ("formats/*_TURQ_*", (None, None)),
        ("formats/TOTL_CATS*", (None, None)),
        ("formats/TOTL_VASC*", (None, None)),
        ("formats/skio*", (None, None)),
        ("monterey-2017/*.nc", (None, None)),
    ],
)
def test_real_files(data, pattern, expected):
    assert found(data / "radar" / pattern) == expected


def test_the_european_sample_gives_only_a_range_of_depths(data):
    assert found(data / "radar/formats/HFR-EUSKOOS*", good_flags=[1, 2, 3, 4]) == (None, None)
