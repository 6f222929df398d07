"""Values that a file of maps rules out are counted, although nobody sees its reading notes."""

import numpy as np
import pytest

from tests.cf.files import HOUR, LAT, LON, START, case, write
from velproj import VelprojWarning
from velproj.analysis.wind import wind_at
from velproj.core.drops import collecting_drops, describe_drops
from velproj.settings.wind import WindSettings


def spoiled(reader, folder):
    """A file whose first map has one value beyond its valid range, and its reading function."""
    ds, name, value, read = case(reader)
    ds[name].attrs |= {"valid_min": -2.0 * value, "valid_max": 2.0 * value}
    ds[name].values[0, 1, 1] = 3 * value
    return write(folder / "maps.nc", ds), read


def test_density(tmp_path):
    path, read = spoiled("density", tmp_path)
    with collecting_drops() as dropped:
        read(path)
    (line,) = describe_drops([dropped])
    assert line.startswith("1 values of density lie outside its valid range")


def test_wind(tmp_path):
    path, _ = spoiled("wind grid", tmp_path)
    with collecting_drops() as dropped, pytest.warns(VelprojWarning, match="1 values of u10 lie outside"):
        wind_at(WindSettings(url=str(path)), START + HOUR * np.arange(4), LAT[1], LON[1])
    assert dropped.total() == 1
