"""Surface density on the radar's grid and times."""

import numpy as np
import pytest
import xarray as xr

from tests.grids.writers import HOUR, START, plane_grid, save
from velproj import InputError
from velproj.readers.density import density_files_for, density_span, read_density
from velproj.readers.files import find_files

LAT, LON = plane_grid(shape=(4, 5))


def truth(hours, lat, lon):
    return 1024 + 0.01 * hours + 2 * (lon + 75) - (lat - 36)


def field(hours):
    axes = {"time": np.array(hours), "lat": np.linspace(37, 35, 5), "lon": np.linspace(-76, -74, 6)}
    density = xr.DataArray(
        truth(*np.meshgrid(*axes.values(), indexing="ij")), axes, attrs={"units": "kg m-3"}
    )
    return density.assign_coords(time=START + HOUR * axes["time"], lon=axes["lon"] + 360).to_dataset(
        name="rho"
    )


def test_files_are_interpolated_alike_whichever_block_asks(tmp_path):
    for hours in ([0, 24], [48], [72], [2000]):
        save(field(hours), tmp_path / f"{hours[0]}.nc")
    spans = {file: density_span(file) for file in find_files(tmp_path / "*.nc")}
    hours = np.arange(-60, 140, 6)
    whole = read_density(tmp_path / "*.nc", START + HOUR * hours, LAT, LON)
    held = truth(hours.clip(0, 72)[:, None, None], LAT, LON)
    np.testing.assert_allclose(
        whole, np.where(((hours >= -24) & (hours <= 96))[:, None, None], held, np.nan), atol=2e-4
    )
    for block in np.array_split(np.arange(hours.size), 9):
        time = START + HOUR * hours[block]
        np.testing.assert_array_equal(
            read_density(density_files_for(spans, time), time, LAT, LON), whole[block]
        )
    assert len(density_files_for(spans, START + HOUR * np.array([50, 60]))) == 2


def test_sigma_without_time_on_levels_and_a_curved_grid(tmp_path):
    lat, lon = plane_grid((-75.2, 35.9), (9, 9), (20000, 20000), 10)
    sigma = truth(0, lat, lon) - 1000
    attrs = {"units": "kg/m^3", "standard_name": "sea_water_sigma_t"}
    variables = {
        "s": (("z", "j", "i"), [sigma + 1, sigma], attrs),
        "lat": (("j", "i"), lat),
        "lon": (("j", "i"), lon),
    }
    path = save(xr.Dataset(variables, {"z": [-10, -1]}), tmp_path / "a.nc")
    assert density_span(find_files(path)[0]) is None
    np.testing.assert_allclose(read_density(path, [START], LAT, LON)[0], truth(0, LAT, LON), atol=2e-4)
    assert np.isnan(read_density(path, [START], [0], [0])).all()


def test_a_file_without_density_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.nc: holds no density"):
        read_density(save(field([0]).rename(rho="salt"), tmp_path / "a.nc"), [START], LAT, LON)
