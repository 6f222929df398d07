"""The registry of formats."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import velproj
from velproj.readers import bathymetry, registry
from velproj.readers.inspection import find_inputs
from velproj.readers.inspection.kinds import DESCRIBERS

PAGE = Path(__file__).parents[2] / "docs" / "adding-a-format.md"


def test_every_kind_has_formats_and_can_be_inspected():
    assert all(map(registry.formats_of, registry.KINDS))
    assert set(DESCRIBERS) == set(registry.KINDS)


def test_the_manual_adds_a_format_with_one_file(tmp_path, monkeypatch):
    (tmp_path / "logger.py").write_text(re.search(r"(?s)```python\n(.*?)```", PAGE.read_text())[1])
    (path := tmp_path / "survey").write_text("SOUNDER LOG 7\n37 -76 10\n37.1 -76 20\n37 -76.1 30\n")
    monkeypatch.setattr(bathymetry, "__path__", [*bathymetry.__path__, str(tmp_path)])
    registry.formats_of.cache_clear()
    try:
        ds, (found,) = velproj.open_bathymetry(path), find_inputs([str(path)], {})
    finally:
        registry.formats_of.cache_clear()
        sys.modules.pop("velproj.readers.bathymetry.logger", None)
    np.testing.assert_allclose(ds.depth, [3.048, 6.096, 9.144])
    assert found.kind == "bathymetry"


def test_a_file_in_no_format_of_its_kind_is_told_the_formats(tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(velproj.InputError, match=r"no format of harmonics.*plain table"):
        velproj.open_harmonics(tmp_path / "a.nc")
