import numpy as np
import xarray as xr

import velproj
from tests.profiles.test_profile_job import group, save
from tests.profiles.twins import kpp, parabola, survey, tidal_twin
from velproj.analysis.profiles.twin import twin_of
from velproj.core.flags import NullVerdict


def checked(folder, client, ds, **settings):
    config = {
        "output": {"url": folder / "out.zarr"},
        "profiles": {"url": save(ds, folder / "a.nc"), **settings},
    }
    assert not velproj.check(config, client=client).failed
    return config, group(folder, "check/profiles")


def test_a_twin_has_the_records_current_noise_and_gaps():
    for ds, law in ((tidal_twin(hours=60, noise=0.02), parabola), (survey().assign(depth=np.nan), kpp)):
        ds["u"][5, 3:6] = np.nan
        ds = ds.set_coords("lat")
        twin = twin_of(ds, xr.DataArray(law(-ds["z"].values), dims="z"), seed=1)
        np.testing.assert_array_equal(twin["u"].isnull(), ds["u"].isnull())
        # What is left is two independent noises of 2 cm/s.
        assert 0.026 < (twin["u"] - ds["u"]).std() < 0.032


def test_the_check_of_a_mooring_finds_no_bias_and_worse_nulls(tmp_path, client):
    ds = tidal_twin(hours=72).drop_vars("depth")
    config, found = checked(tmp_path, client, ds, method="joint", water_depth=25)
    assert abs(found["twin_bias"].item()) < 0.15
    assert found["verdict"].values.tolist() == [NullVerdict.REAL_INPUTS, *[NullVerdict.WORSE] * 3]
    assert "3 pass their own tests; 0 with the wrong hemisphere, 0 with" in " ".join(found["finding"].values)
    assert velproj.check(config, client=client).done == 0


def test_the_check_of_a_survey_with_the_wind_reversed_says_so(tmp_path, client):
    ds = survey()
    _, found = checked(tmp_path, client, ds.assign(stress_x=-ds["stress_x"]), transects="auto", exclude=[])
    assert found["verdict"].sel(case="the wind reversed") == NullVerdict.NO_WORSE
    assert "No window passes" in " ".join(found["finding"].values)
    assert "every window is flagged" in velproj.plot_viscosity_profile(tmp_path / "out.zarr").get_title()
    assert (
        velproj.plot_viscosity_series(tmp_path / "out.zarr").get_legend().get_texts()[0].get_text()
        == "flagged"
    )
