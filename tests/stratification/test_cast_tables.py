"""Parting the rows of a table into casts, and dropping bad samples."""

import numpy as np
import pytest

from velproj.core.errors import VelprojWarning
from velproj.readers.casts import open_casts, read_casts
from velproj.readers.files import find_files
from velproj.settings.profiles import CastFormat

DAY = "2021-01-14"


@pytest.fixture
def read(tmp_path):
    def run(header, rows):
        path = tmp_path / "casts.csv"
        lines = [f"{header},depth (m),temperature,salinity", *(",".join(map(str, row)) for row in rows)]
        path.write_text("\n".join(lines) + "\n")
        _, casts, notes = read_casts(find_files(path)[0], CastFormat())
        return casts, [line for line, is_doubt in notes.lines.items() if is_doubt]

    return run


@pytest.mark.parametrize("alternate", [False, True])
@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time,station", (DAY, "A"), (DAY, "B")),
        ("time,Station ID,cast", (DAY, "A", 1), (DAY, "B", 1)),
        ("time,cruise,cast", (DAY, "A", 1), (DAY, "B", 1)),
        ("time,lat,lon", (DAY, 37, -75), (DAY, 37.1, -75)),
        ("time,cast", (DAY, 1), ("2021-03-14", 1)),
        ("time,station", (f"{DAY}T10:00", "A"), (f"{DAY}T10:30", "A")),
    ],
)
def test_casts_are_parted(read, header, first, second, alternate):
    rows = [(*labels, z, heat, 33) for labels, heat in ((first, 10), (second, 15)) for z in range(1, 6)]
    casts, doubts = read(header, sorted(rows, key=lambda row: row[-3]) if alternate else rows)
    assert [cast.temperature.tolist() for cast in casts] == [[10] * 5, [15] * 5] and not doubts


def test_a_slow_cast_from_a_drifting_ship_stays_whole(read):
    rows = [(f"{DAY}T10:{z}0", "" if z else "A", 1, 37 + z / 100, -75, z, 10, 33) for z in range(6)]
    (cast,), _ = read("time,station,cast,lat,lon", rows)
    assert cast.depth.size == 6


def test_a_label_spelled_otherwise_and_a_missing_position_do_no_harm(read):
    labels = [("NORTH.", ""), ("North", 37), (" north", 37), ("North", "")]
    (cast,), _ = read("time,station,lat,lon", [(DAY, *own, -75, z, 10, 33) for z, own in enumerate(labels)])
    assert (cast.depth.size, cast.lat) == (4, 37)


def test_a_cast_that_shares_its_stamp_is_not_lost_silently(read, tmp_path):
    read("time,lat,lon", [(DAY, lat, -75, z, 10, 33) for lat in (37, 38) for z in range(5)])
    with pytest.warns(VelprojWarning, match=r"leaves out the cast of .* at -75\.000,38\.000"):
        assert open_casts(tmp_path / "casts.csv").sizes["cast"] == 1


@pytest.mark.parametrize("upward", [False, True])
@pytest.mark.parametrize(
    "bad", [{0: (10, 0.05)}, {9: (10, 3)}, {4: (10, 20)}, {4: (25, 33)}, {4: (0, 0)}, {0: (0, 0), 1: (0, 0)}]
)
def test_wild_samples_are_dropped_and_named(read, bad, upward):
    depths = range(10)[:: -1 if upward else 1]
    rows = [(f"{DAY}T10:00:0{at}", z, *bad.get(z, (10, 33))) for at, z in enumerate(depths)]
    (cast,), (doubt,) = read("time", rows)
    assert set(cast.temperature) == {10} and set(cast.salinity) == {33}
    assert f"at {min(bad)} m in the cast of {DAY}T10:00" in doubt


@pytest.mark.parametrize(
    ("step", "salinity"),
    [
        (1, [0.5, 0.6, 30, 30, 30]),
        (1, [5, 20, 28, 30, 30]),
        (10, [20, 32, 32, 32, 32]),
        (1, [8, 8, 8, 8, 17]),
        (1, [0, 0, 0, 0, 0]),
    ],
)
def test_real_layers_stay(read, step, salinity):
    (cast,), doubts = read("time", [(DAY, step * at, 10, salt) for at, salt in enumerate(salinity)])
    np.testing.assert_allclose(cast.salinity[::step], salinity)
    assert not doubts
