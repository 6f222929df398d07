import numpy as np
import pytest
import xarray as xr

from velproj.analysis.projection import project
from velproj.analysis.surface import fit_surface
from velproj.analysis.validation import calibrate_mixing, validate_profiles, validate_surface
from velproj.analysis.validation.scoring import score_currents
from velproj.core.errors import ConfigError, InputError, VelprojWarning
from velproj.demo.shelf import START, Shelf

SHELF = Shelf(rows=8, columns=9)
LAT, LON = SHELF.lat[2:3], SHELF.lon[3:4]
SIGMA = -np.linspace(0.1, 0.9, 9)


def times(hours, minutes=60):
    return START + np.arange(60, 60 * hours, minutes) * np.timedelta64(1, "m")


def exact_mooring(time):
    point = SHELF.truth(time, LAT, LON).squeeze()
    terms = np.array([SHELF.column(LAT, LON, sigma)[0].squeeze() for sigma in SIGMA])
    current = xr.DataArray(SHELF.phasors(time) @ terms.T, {"time": time, "sigma": SIGMA})
    return point[["depth", "stress_x", "stress_y"]].assign(u=current.real, v=current.imag)


def on_z(mooring):
    return mooring.rename(sigma="z").assign_coords(z=SIGMA * float(mooring.depth))


def test_scores_of_a_turned_and_stretched_current():
    random = np.random.default_rng(0)
    observed = xr.DataArray(
        random.normal(size=(50, 3)) + 1j * random.normal(size=(50, 3)), dims=["time", "z"]
    )
    gappy = observed.copy()
    gappy[:10, 0] = gappy[:, 2] = np.nan
    factor = 1.2 * np.exp(1j * np.deg2rad(30))
    scores = score_currents(observed, {"turned": factor * observed, "gappy": gappy})
    np.testing.assert_array_equal(scores["count"], [40, 50, 0])
    turned, speed = scores.sel(estimator="turned"), abs(gappy)
    rms = np.sqrt((speed**2).mean("time"))
    np.testing.assert_allclose(turned.rms_error, abs(factor - 1) * rms)
    np.testing.assert_allclose(turned.speed_rms_error, 0.2 * rms)
    np.testing.assert_allclose(turned.speed_bias, 0.2 * speed.mean("time"))
    np.testing.assert_allclose(turned.overall_rms_error, abs(factor - 1) * np.sqrt((speed**2).mean()))
    for name, value in {"direction_rms_error": 30, "veering": 30, "correlation": 1}.items():
        np.testing.assert_allclose(turned[name], [value, value, np.nan])
    assert scores.overall_rms_error.sel(estimator="gappy") == 0


def test_baselines_are_exact_on_their_own_profiles():
    mooring = exact_mooring(times(48))
    top = mooring[["u", "v"]].isel(sigma=0, drop=True)
    for name, shape in {"copy": xr.ones_like(mooring.sigma), "linear": 1 + mooring.sigma}.items():
        scores = validate_profiles(mooring.assign(top * shape), methods=[])
        assert scores.overall_rms_error.sel(estimator=name) < 1e-6 < 0.05 < scores.overall_rms_error.max()
        assert scores.overall_count == (47 - 12) * 8


def test_sigma_and_fixed_levels_agree_and_the_projection_wins():
    mooring = exact_mooring(times(96))
    by_sigma = validate_profiles(mooring, methods="modal")
    by_z = validate_profiles(on_z(mooring).isel(z=slice(None, None, -1)), methods="modal")
    np.testing.assert_allclose(by_z.rms_error, by_sigma.rms_error, atol=2e-4)
    np.testing.assert_allclose(by_z.level_depth, -SIGMA[1:] * float(mooring.depth))
    assert by_sigma.overall_rms_error.idxmin("estimator") == "modal"


def test_quick_ragged_records_and_a_patchy_top_level():
    regular = validate_profiles(exact_mooring(times(60, 10)).isel(sigma=slice(1, None)), methods="modal")
    mooring = exact_mooring(times(60, 1))
    random = np.random.default_rng(1)
    mooring = mooring.isel(time=random.random(mooring.time.size) > 0.05)
    mooring.u[:1500, 0] = np.nan
    ragged = validate_profiles(mooring, methods="modal")
    np.testing.assert_array_equal(ragged.sigma, SIGMA[2:])
    np.testing.assert_allclose(ragged.rms_error, regular.rms_error, atol=1e-3)


def test_a_radar_on_other_times_as_the_surface_current():
    mooring = exact_mooring(times(96, 20)[1:])
    radar = SHELF.truth(times(140), LAT, LON).squeeze()[["u", "v"]]
    viscosity = float(SHELF.truth(times(2), LAT, LON).eddy_viscosity.squeeze())
    scores = validate_profiles(mooring, surface=radar, methods="modal", eddy_viscosity=viscosity)
    assert scores.sizes["sigma"] == 9
    assert scores.overall_rms_error.sel(estimator="modal") < 0.1 * scores.overall_rms_error.sel(
        estimator="copy"
    )
    with pytest.raises(InputError, match="do not overlap"):
        validate_profiles(mooring, surface=radar.isel(time=slice(100, None)))


@pytest.mark.parametrize(
    ("name", "copy", "linear"),
    [
        ("liverpool-bay", 22.3, 18.0),
        ("obsea-winter", 5.7, 6.2),
        ("vida", 4.1, 6.9),
        ("long-beach", 11.0, 15.0),
    ],
)
def test_baselines_at_real_moorings_match_an_earlier_prototype(data, name, copy, linear):
    scores = validate_profiles(xr.load_dataset(data / "moorings" / f"{name}.nc"), methods=[])
    np.testing.assert_allclose(100 * scores.overall_rms_error, [copy, linear], atol=0.15)


def twin(method, **settings):
    """A mooring whose lower levels are the method's own answer with these settings."""
    mooring = exact_mooring(times(120))
    top = mooring.isel(sigma=0, drop=True)
    made = project(
        top, method=method, lowpass=None, measurement_depth=0.1 * top.depth, sigma=SIGMA, **settings
    )
    lower = mooring.sigma < -0.15
    return mooring.assign(u=made.u_profile.where(lower, top.u), v=made.v_profile.where(lower, top.v))


@pytest.mark.parametrize(
    ("method", "true"),
    [
        ("modal", {"flow_factor": 0.5}),
        ("column", {"roughness": 0.01, "flow_factor": 0.6, "wind_factor": 2.0}),
    ],
)
def test_calibration_finds_a_twins_settings(method, true):
    result = calibrate_mixing(twin(method, **true), method=method, estimate=list(true), lowpass=None)
    np.testing.assert_allclose(result.calibrated_value, list(true.values()), rtol=0.1)
    errors = result.overall_rms_error
    assert errors.sel(estimator="calibrated") < 0.05 * errors.sel(estimator=method)


def test_calibration_is_scored_on_data_that_it_has_not_seen():
    early, late = twin("modal", flow_factor=0.4), twin("modal", flow_factor=2.5)
    mooring = early.copy()
    mooring.u[60:], mooring.v[60:] = late.u[60:], late.v[60:]
    result = calibrate_mixing(mooring, method="modal", estimate="flow_factor", folds=2, lowpass=None)
    np.testing.assert_allclose(result.fold_value.squeeze(), [2.5, 0.4], rtol=0.03)
    assert (
        result.fold_rms_error.sel(estimator="calibrated") > result.fold_rms_error.sel(estimator="modal")
    ).all()


def test_the_turbulent_methods_calibration_mends_a_twin():
    mooring = twin("turbulent", roughness=0.02)
    result = calibrate_mixing(mooring, method="turbulent", estimate="roughness", folds=2, lowpass=None)
    np.testing.assert_allclose(result.calibrated_value, 0.02, rtol=0.2)
    errors = result.overall_rms_error
    assert errors.sel(estimator="calibrated") < 0.2 * errors.sel(estimator="turbulent")


def test_a_folds_own_profiles_do_not_reach_its_settings():
    mooring = twin("turbulent", flow_factor=0.5)
    spoiled = mooring.copy(deep=True)
    spoiled.u[:58, 1:] += 0.3
    options = {"method": "turbulent", "estimate": "flow_factor", "folds": 2, "lowpass": None}
    one, other = (calibrate_mixing(ds, **options).fold_value.values.ravel() for ds in (mooring, spoiled))
    assert other[0] == one[0] and other[1] != one[1]


def casts_at(*hours):
    time = START + np.array(hours) * np.timedelta64(1, "h")
    z = -np.arange(1.0, 30)
    temperature = ("cast", "z"), np.tile(22 + 0.5 * z, (len(hours), 1))
    return xr.Dataset(
        {"temperature": temperature, "salinity": (temperature[0], 0 * temperature[1] + 33)},
        {"z": z, "time": ("cast", time)},
    )


def turbulent_estimate(mooring, **options):
    return validate_profiles(mooring, methods="turbulent", **options).u_estimated.sel(estimator="turbulent")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("levels", [lambda ds: ds, on_z], ids=["sigma", "z"])
def test_temperature_and_salinity_count_only_as_casts(levels):
    mooring = levels(exact_mooring(times(72)))
    fitted = turbulent_estimate(mooring)
    chain = mooring.assign(temperature=0 * mooring.u + 22 + 8 * SIGMA, salinity=0 * mooring.u + 33)
    sensor = mooring.assign(temperature=0 * mooring.stress_x + 15)
    for ds in (chain, sensor):
        xr.testing.assert_identical(turbulent_estimate(ds), fitted)
    turbulent_estimate(sensor, surface=sensor.isel({fitted.dims[1]: 0}, drop=True))
    for casts in (chain, casts_at(5, 40), casts_at(5).isel(cast=0, drop=True)):
        given = turbulent_estimate(mooring, casts=casts)
        assert given.count() == fitted.count() and abs(given - fitted).max() > 0.005


def test_casts_that_cover_part_of_the_record():
    with pytest.warns(VelprojWarning, match="cover 2 of the 3 days"):
        turbulent_estimate(exact_mooring(times(72)), casts=casts_at(-14 * 24))


def test_only_the_turbulent_method_takes_the_radars_sensing_depth():
    mooring = exact_mooring(times(72))
    radar = mooring[["u", "v"]].isel(sigma=0, drop=True)

    def errors(surface, **options):
        scores = validate_profiles(mooring, surface=surface, methods=["column", "turbulent"], **options)
        return list(scores.overall_rms_error.values[2:])

    sensed, shallow = radar.assign_attrs(sensing_depth=2.0), errors(radar)
    assert errors(sensed) == [shallow[0], errors(radar, measurement_depth=2.0)[1]] != shallow
    assert errors(sensed, measurement_depth=0) == shallow


def test_each_setting_goes_to_the_methods_that_have_it():
    mooring, methods = exact_mooring(times(48)), ["modal", "column", "turbulent"]
    usual = validate_profiles(mooring, methods=methods).overall_rms_error
    for options, changed in [
        ({"roughness": 0.02, "closure": "k_epsilon"}, ["column", "turbulent"]),
        ({"eddy_viscosity": 0.01, "bed": "no_slip"}, ["modal", "column"]),
        ({"closure": "flow_energy", "frequency": "M2"}, ["modal"]),
    ]:
        errors = validate_profiles(mooring, methods=methods, **options).overall_rms_error
        assert list(errors.estimator[errors != usual]) == changed


def test_calibration_leaves_alone_what_a_calm_cannot_tell():
    mooring = exact_mooring(times(72))
    result = calibrate_mixing(mooring.assign(stress_x=0.0, stress_y=0.0), method="modal", wind_factor=1.5)
    assert result.calibrated_value.sel(setting="wind_factor") == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("call", "fault", "message"),
    [
        (lambda ds: validate_profiles(ds.drop_vars("stress_x")), InputError, "stress_x"),
        (lambda ds: validate_profiles(ds.assign_coords(sigma=-ds.sigma)), InputError, "negative down"),
        (lambda ds: validate_profiles(ds.assign(depth=-ds.depth)), InputError, "positive down"),
        (lambda ds: validate_profiles(ds.isel(sigma=[0])), InputError, "below the top"),
        (lambda ds: validate_profiles(ds.isel(time=slice(10)), methods="modal"), InputError, "No sample"),
        (lambda ds: validate_profiles(ds, methods="nodal"), ConfigError, "modal, column"),
        (lambda ds: validate_profiles(ds, roughnes=0.01), ConfigError, "roughness"),
        (lambda ds: validate_profiles(ds, methods="modal", roughness=0.01), ConfigError, "modal method"),
        (lambda ds: turbulent_estimate(ds, spin_up_hours=6), ConfigError, "turbulent method"),
        (lambda ds: validate_profiles(ds, casts=casts_at(5)), ConfigError, "Only the turbulent"),
        (lambda ds: turbulent_estimate(ds, casts=ds), InputError, "open_casts"),
        (lambda ds: turbulent_estimate(ds, casts=casts_at(5000)), InputError, "No usable cast"),
        (lambda ds: validate_profiles(ds, margin="6"), ConfigError, "margin"),
        (lambda ds: calibrate_mixing(ds, method="modal", estimate="roughness"), ConfigError, "flow_factor"),
        (lambda ds: calibrate_mixing(ds.isel(time=slice(16)), method="modal"), InputError, "too short"),
        (lambda ds: calibrate_mixing(ds, method="modal", lowpass="40h"), InputError, "20 hours between"),
    ],
)
def test_bad_input(call, fault, message):
    with pytest.raises(fault, match=message):
        call(exact_mooring(times(48)))


def gauges_at(cells, time):
    levels = [SHELF.truth(time, SHELF.lat[[row]], SHELF.lon[[column]]).eta.squeeze() for row, column in cells]
    levels = xr.concat(levels, "station", coords="different", compat="equals")
    datums = xr.DataArray(np.arange(len(cells)), dims="station")
    return (levels + datums).assign_coords(station=list("abc"[: len(cells)])).to_dataset(name="water_level")


def test_surface_against_gauges_on_other_datums_and_times():
    true = SHELF.truth(times(72))
    gauges = gauges_at([(1, 2), (6, 8), (3, 3)], times(60, 6))
    options = {"pair": ["a", "b"], "lowpass": None}
    exact = validate_surface(fit_surface(true), gauges, **options)
    assert exact.level_rms_error < 0.01 * exact.level_rms_observed

    late = true.assign_coords(time=true.time + np.timedelta64(30, "m"))
    scores = validate_surface(fit_surface(0.8 * late).chunk(time=24), gauges, **options)
    assert scores.m2_amplitude_fitted / scores.m2_amplitude_observed == pytest.approx(0.8, abs=0.02)
    assert scores.m2_phase_lag == pytest.approx(14.5, abs=1)
    assert scores.level_gain == pytest.approx(0.8 * float(scores.level_correlation), abs=0.02)


def test_gauges_ashore_too_many_too_far_or_in_other_patches():
    true = SHELF.truth(times(30))
    fitted, gauges = fit_surface(true), gauges_at([(1, 1), (6, 8), (3, 3)], times(30))
    gauges["lon"] = gauges.lon - [0.05, 0, 0]
    scores = validate_surface(fitted, gauges, pair=["a", "b"])
    np.testing.assert_allclose(scores.cell_distance, [4450, 0], atol=50)
    with pytest.raises(ConfigError, match="a, b, c"):
        validate_surface(fitted, gauges)
    with pytest.raises(InputError, match="km away"):
        validate_surface(fitted, gauges, pair=["a", "b"], max_distance_km=2)
    with pytest.raises(InputError, match="one patch"):
        validate_surface(fit_surface(true.where(true.lat != true.lat[4])), gauges, pair=["a", "b"])


def test_only_accepted_retrievals_enter_the_comparison_of_viscosities():
    mooring = on_z(exact_mooring(times(48)))
    status = xr.DataArray(np.resize([1, 1 + 16, 1 + 256], 47), {"time": mooring.time})
    viscosity = xr.where(status == 1, 0.004, 1.0) * xr.ones_like(mooring.z)
    retrieval = xr.Dataset({"eddy_viscosity": viscosity, "status": status})
    scores = validate_profiles(mooring, methods="modal", eddy_viscosity=0.01, viscosity=retrieval)
    np.testing.assert_allclose(scores.viscosity_ratio, [np.nan, np.nan, 2.5], 1e-6)
    assert scores.viscosity_count == 12
    with pytest.warns(VelprojWarning, match="accepts 0 of 47"):
        validate_profiles(mooring, methods="modal", viscosity=retrieval.assign(status=status | 256))
