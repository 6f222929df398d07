import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.profiles.twins import DEPTH, STRESS_AT_12, coriolis, dataset, kpp, kpp_twin, layer_error, spiral
from velproj.analysis.profiles import ekman_spiral, perturb_viscosity, retrieve_viscosity
from velproj.core.errors import ConfigError, InputError
from velproj.core.flags import ProfileStatus


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("layer", "depth", "lat"),
    [
        (17, DEPTH, 43),
        (13, np.arange(0, 30, 0.5), 43),
        (25, np.arange(1, 35.1, 0.5), -43),
        (20, np.arange(1.0, 41), 55),
    ],
)
def test_kpp_twin_comes_back_within_a_fifth(layer, depth, lat, seed):
    current = spiral(depth, lambda d: kpp(d, layer), lat=lat)
    result = retrieve_viscosity(dataset(depth, current, lat=lat, seed=seed))
    assert layer_error(result["eddy_viscosity"].mean("time"), layer) < 0.2
    assert (result["status"] == 1).all()


@pytest.mark.parametrize("viscosity", [1e-3, 1e-2, 5e-2])
def test_classical_spiral_gives_its_constant_viscosity(viscosity):
    scale, stress = np.sqrt(2 * viscosity / coriolis(45)), 0.1 + 0.05j
    depth = np.linspace(0, 6 * scale, 80)
    current = (
        stress / 1025 / np.sqrt(viscosity * coriolis(45)) * np.exp(-1j * np.pi / 4 - (1 + 1j) * depth / scale)
    )
    result = retrieve_viscosity(dataset(depth, current, stress, 45, 1, 0).isel(time=0))
    np.testing.assert_allclose(result["eddy_viscosity"][:40], viscosity, rtol=0.05)
    np.testing.assert_allclose(
        result["u_ekman"] + 1j * result["v_ekman"], current, atol=0.01 * abs(current[0])
    )
    assert result["relative_error"] < 0.01


def test_missing_and_uneven_bins_under_a_deep_top_bin():
    random = np.random.default_rng(3)
    depth = 4 + np.append(0, np.cumsum(random.uniform(0.2, 0.9, 50)))
    ds = dataset(depth, spiral(depth, lambda d: kpp(d, 20)), count=24)
    ds["u"] = ds["u"].where(random.random(ds["u"].shape) > 0.15)
    result = retrieve_viscosity(ds)
    assert result["eddy_viscosity"].notnull().all()
    assert layer_error(result["eddy_viscosity"].mean("time"), 20) < 0.2


def test_a_wrong_stress_is_corrected():
    result = retrieve_viscosity(kpp_twin().assign(stress_x=0.18, stress_y=0.04))
    assert result["fitted_stress_x"].mean() == pytest.approx(STRESS_AT_12, rel=0.03)
    assert abs(result["fitted_stress_y"].mean()) < 0.01


def test_a_uniform_current_leaks_into_the_papers_two_steps_but_not_the_default():
    ds = dataset(DEPTH, spiral(DEPTH, kpp) + 0.15 - 0.1j)
    joint = retrieve_viscosity(ds).mean("time")
    assert layer_error(joint["eddy_viscosity"]) < 0.2
    np.testing.assert_allclose(joint["u_background"] + 1j * joint["v_background"], 0.15 - 0.1j, atol=0.005)
    assert layer_error(retrieve_viscosity(ds, background="after")["eddy_viscosity"].mean("time")) > 0.5


def test_a_sheared_current_needs_a_linear_background():
    ds = dataset(DEPTH, spiral(DEPTH, kpp) + 0.1 * DEPTH / DEPTH[-1])
    assert layer_error(retrieve_viscosity(ds, background_degree=1)["eddy_viscosity"].mean("time")) < 0.2


@pytest.mark.parametrize("background", ["joint", "after"])
def test_background_is_the_cubic_through_what_is_left_and_error_is_equation_5(background):
    ds = dataset(DEPTH, spiral(DEPTH, kpp) + 0.05 * np.cos(DEPTH / 5), count=1)
    result = retrieve_viscosity(ds, background=background).isel(time=0)
    observed = (result["u"] + 1j * result["v"]).values
    left = observed - (result["u_ekman"] + 1j * result["v_ekman"]).values
    cubic = np.polyval(np.polyfit(DEPTH, left, 3), DEPTH)
    np.testing.assert_allclose(result["u_background"] + 1j * result["v_background"], cubic, atol=1e-10)
    assert result["relative_error"] == pytest.approx(np.linalg.norm(left - cubic) / np.linalg.norm(observed))


@given(angle=st.floats(0, 6.28), mirror=st.booleans(), background=st.sampled_from(["after", "joint"]))
def test_turning_or_mirroring_the_world_leaves_the_viscosity(angle, mirror, background):
    ds = kpp_twin(count=1)
    current, stress = (np.exp(1j * angle) * w for w in (ds["u"] + 1j * ds["v"], ds["stress_x"]))
    sign = -1 if mirror else 1
    turned = ds.assign(
        u=current.real, v=sign * current.imag, stress_x=stress.real, stress_y=sign * stress.imag
    )
    results = [
        retrieve_viscosity(item, background=background) for item in (ds, turned.assign_coords(lat=43 * sign))
    ]
    np.testing.assert_allclose(*(result["eddy_viscosity"] for result in results), rtol=1e-4)


def test_lazy_with_extra_dimensions_and_any_order_of_levels(no_compute):
    ds = kpp_twin(count=4)
    expected = retrieve_viscosity(ds)
    other = ds.isel(z=slice(None, None, -1)).expand_dims(site=2).transpose("z", "site", "time")
    with no_compute():
        lazy = retrieve_viscosity(other.chunk(time=3, z=7))
    assert lazy["eddy_viscosity"].dims == ("z", "site", "time")
    xr.testing.assert_identical(
        lazy.isel(site=1, z=slice(None, None, -1)).transpose("time", "z").compute(), expected
    )


def test_bad_profiles_are_flagged_and_the_rest_go_on():
    ds = kpp_twin(count=7).assign_coords(lat=("time", [43.0, 43, 43, 0.5, 43, 43, 43]))
    ds["u"][1, 3:] = np.nan
    ds["stress_x"][2] = np.nan
    ds["stress_x"][4] = 0.02
    ds["u"][5], ds["v"][5] = 0.3, 0.0
    ds["u"][6, 5], ds["v"][6, 9] = 1e35, np.inf
    result = retrieve_viscosity(ds)
    status = result["status"].values
    for row, flag in enumerate(
        ["too_few_bins", "no_wind", "near_equator", "weak_wind", "unconstrained"], start=1
    ):
        assert status[row] & ProfileStatus[flag.upper()]
    assert status[0] == status[6] == 1
    assert result["eddy_viscosity"][1:4].isnull().all()
    xr.testing.assert_equal(result.isel(time=[0]), retrieve_viscosity(ds.isel(time=[0])))


def test_noise_alone_is_a_poor_fit():
    status = retrieve_viscosity(dataset(DEPTH, 0j * DEPTH, stress=0.1))["status"]
    assert (status & ProfileStatus.POOR_FIT).all()


def test_levels_beyond_the_bed_and_the_limits_are_left_out():
    ds = kpp_twin(count=2).assign(depth=("time", [25.2, 40]))
    result = retrieve_viscosity(ds, min_depth=2, max_depth=28)
    assert result["eddy_viscosity"].count("z").values.tolist() == [49, 55]
    ds["u"][:, :2] = 3.0
    np.testing.assert_array_equal(retrieve_viscosity(ds, min_depth=2, max_depth=28)["cost"], result["cost"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.assign_coords(z=-ds["z"]), "negative below the surface"),
        (lambda ds: ds.rename(z="sigma"), "coordinate z"),
        (lambda ds: ds.isel(z=slice(4)), "Too few bins"),
        (lambda ds: ds.isel(z=[0, 0, 1, 2, 3, 4]), "repeated"),
        (lambda ds: ds.assign(u=ds["u"] * np.nan), "Too few bins"),
        (lambda ds: ds.assign(stress_x=np.nan), "no wind"),
        (lambda ds: ds.drop_vars(["stress_x", "stress_y"]), "needs the wind"),
        (lambda ds: ds.drop_vars("lat"), "needs lat"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(InputError, match=message):
        retrieve_viscosity(change(kpp_twin(count=2)))


def test_a_bad_option_lists_the_valid_ones():
    with pytest.raises(ConfigError, match="'after' or 'joint'"):
        retrieve_viscosity(kpp_twin(), background="before")


def test_forward_model_gives_the_spiral_of_a_finite_layer():
    ds = xr.Dataset(
        {"eddy_viscosity": 0.01, "stress_x": ("case", [0.1, 0.2]), "stress_y": 0.0}, {"z": -DEPTH, "lat": -30}
    )
    wavenumber = np.sqrt(1j * coriolis(-30) / 0.01)
    exact = (
        0.2 / 1025 * np.cosh(wavenumber * (30.5 - DEPTH)) / (0.01 * wavenumber * np.sinh(wavenumber * 30.5))
    )
    result = ekman_spiral(ds).isel(case=1)
    np.testing.assert_allclose(result["u_ekman"] + 1j * result["v_ekman"], exact, atol=2e-4)


def test_ensemble_has_the_papers_noise_and_does_not_depend_on_chunks(no_compute):
    ds = kpp_twin(count=4)
    ensemble = perturb_viscosity(ds, members=30)
    assert (ensemble["u"] - ds["u"]).std() == pytest.approx(0.08, rel=0.05)
    assert ensemble["stress_y"].std() == pytest.approx(0.05, rel=0.2)
    assert (ensemble["first_guess"] - retrieve_viscosity(ds)["first_guess"]).std() == pytest.approx(
        1e-4, rel=0.2
    )
    assert layer_error(ensemble["eddy_viscosity"].mean(["member", "time"])) < 0.5
    with no_compute():
        lazy = perturb_viscosity(ds.chunk(time=3), members=3)
    xr.testing.assert_equal(lazy.compute(), ensemble.isel(member=slice(3)))
    assert not perturb_viscosity(ds, members=1, seed=1)["u"].equals(ensemble["u"][:1])
