import pytest
import xarray as xr


@pytest.fixture(scope="session")
def monterey(data):
    with xr.open_dataset(data / "radar/monterey-2017/Monterey_Small_2km_Hourly_2017_01.nc") as ds:
        return ds[["u", "v"]].load()
