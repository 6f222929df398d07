"""Every public function gives the same for data in other units, zones, calendars and longitudes."""

import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import velproj
from velproj.analysis.entry import in_si, takes_datasets

pytestmark = pytest.mark.filterwarnings("error::velproj.core.errors.VelprojWarning")

TIME = pd.date_range("2021-03-01", periods=72, freq="h")
HALF = np.timedelta64(30, "m")
FUNCTIONS = {
    "tidal_ellipses": lambda ds: velproj.tidal_ellipses(ds, ["M2"])[["semi_major", "phase"]],
    "complex_eof": lambda ds: velproj.complex_eof(ds, 1)[["explained_variance"]],
    "rotary_spectra": velproj.rotary_spectra,
    "complex_correlation": lambda ds: velproj.complex_correlation(ds, second=ds.isel(lat=0, drop=True)),
    "correlation_by_separation": lambda ds: velproj.correlation_by_separation(ds, coast_bearing=0),
    "project": lambda ds: velproj.project(ds)[["slope_x", "dissipation"]],
    "fit_surface": lambda ds: velproj.fit_surface(ds)[["eta"]],
    "average_pings": lambda ds: velproj.average_pings(ds.isel(lat=0, lon=0), interval="3h")[["u"]],
}


def shelf():
    rng = np.random.default_rng(0)
    tide = 0.5 * np.exp(2j * np.pi * np.arange(72) / 12.42)[:, None, None] + rng.normal(0, 0.02, (72, 3, 4))
    fields = {"u": tide.real, "v": tide.imag / 2, "slope_x": 1e-6 * tide.real, "slope_y": 1e-6 * tide.imag}
    return xr.Dataset(
        {name: (("time", "lat", "lon"), values) for name, values in fields.items()}
        | {"depth": 20.0, "stress_x": 0.1, "stress_y": 0.0},
        {"time": TIME, "lat": [40.0, 40.05, 40.1], "lon": [9.925, 9.975, 10.025, 10.075]},
    )


def in_other_units(ds):
    units = {
        **{"u": ("cm s-1", 0.01), "v": ("knots", 1852 / 3600), "depth": ("ft", 0.3048)},
        **{"stress_x": ("dyn/cm2", 0.1), "slope_x": ("cm/km", 1e-5)},
    }
    return ds.assign({name: (ds[name] / size).assign_attrs(units=own) for name, (own, size) in units.items()})


def stamped_at_the_start(ds):
    bounds = ("time", "end"), np.stack([TIME - HALF, TIME + HALF], axis=1)
    return ds.assign_coords(time=("time", TIME - HALF, {"bounds": "spans"})).assign(spans=bounds)


FORMS = {
    "units": in_other_units,
    "zone": lambda ds: ds.assign_coords(time=TIME.tz_localize("UTC").tz_convert("America/New_York")),
    "calendar": lambda ds: ds.convert_calendar("noleap"),
    "numbers": lambda ds: ds.assign_coords(
        time=("time", np.arange(72), {"units": "hours since 2021-03-01 02:00 +02:00"})
    ),
    "bounds": stamped_at_the_start,
    "date line": lambda ds: ds.assign_coords(lon=[179.925, 179.975, -179.975, -179.925]),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_form_of_the_data_gives_the_same(name):
    expected = FUNCTIONS[name](shelf()).drop_vars("lon", errors="ignore")
    assert all(item.notnull().any() for item in expected.values())
    for form, change in FORMS.items():
        found = FUNCTIONS[name](change(shelf())).drop_vars("lon", errors="ignore")
        for key, item in expected.variables.items():
            if item.dtype.kind == "f":
                np.testing.assert_allclose(
                    found[key], item, 1e-5, 1e-6 * float(abs(item).max()), err_msg=form
                )
            else:
                np.testing.assert_array_equal(found[key], item, form)


def test_every_function_that_takes_a_dataset_has_the_entry_point():
    by_hand = {"climatology", "predict_tide", "reconstruct_tide", "spring_neap_phase"}  # tested below
    for name in set(velproj.__all__) - by_hand:
        function = getattr(velproj, name)
        if function.__module__.startswith("velproj.analysis"):
            takes_data = "Data" in str(inspect.signature(function)).partition("->")[0]
            assert hasattr(function, "__wrapped__") or not takes_data, f"Give {name} @takes_datasets."


@pytest.mark.parametrize("form", FORMS)
def test_what_is_subtracted_from_the_data_keeps_their_times_and_units(form):
    plain, ds = shelf(), FORMS[form](shelf())
    size = 0.01 if form == "units" else 1
    for function in (velproj.lowpass_filter, velproj.remove_daily_mean):
        np.testing.assert_allclose(size * (ds.u - function(ds).u), plain.u - function(plain).u, atol=1e-12)
    if form != "bounds":
        fit = velproj.tidal_ellipses(ds, ["M2"])
        assert float((size * ds.u - velproj.reconstruct_tide(fit, ds.time).u).std()) < 0.025
        assert velproj.spring_neap_phase(ds.time).values == pytest.approx(
            velproj.spring_neap_phase(TIME).values
        )


def test_a_climatology_takes_a_zone_and_a_calendar():
    ds = shelf()[["u"]].isel(lat=0, lon=0)
    for form in ("zone", "calendar"):
        xr.testing.assert_equal(velproj.climatology(FORMS[form](ds)), velproj.climatology(ds))


@pytest.mark.parametrize(
    ("pair", "middle"), [((179.99, -179.99), 180), ((359.99, 0.01), 0), ((285, 285.2), 285.1)]
)
def test_a_swinging_mooring_lies_between_its_positions(pair, middle):
    ds = shelf().isel(lat=0, lon=0).assign_coords(lon=("time", np.tile(pair, 36)))
    for given in (ds, ds.chunk()):
        assert float(velproj.tidal_ellipses(given, ["M2"]).lon) == pytest.approx(middle, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "value", "units", "expected"),
    [
        ("eddy_viscosity", 50, "cm2/s", 0.005),
        ("eddy_viscosity", 2, "m^2 s^-1", 2),
        ("buoyancy_frequency", 6, "cph", 2 * np.pi / 600),
        ("buoyancy_frequency", 0.01, "rad/s", 0.01),
        ("temperature", 283.15, "K", 10),
        ("temperature", 50, "degF", 10),
        ("air_pressure", 1013, "hPa", 101300),
        ("phase", np.pi, "rad", 180),
        ("slope_y", 1e-6, "m m-1", 1e-6),
        ("lat", 40, "degrees_north", 40),
    ],
)
def test_units(name, value, units, expected):
    assert float(in_si(xr.Dataset({name: ((), value, {"units": units})}))[name]) == pytest.approx(expected)


def test_arguments_and_packed_or_lazy_values_are_converted(no_compute):
    packed = xr.DataArray(
        np.int16([150, -999]), attrs={"units": "cm", "scale_factor": 2.0, "_FillValue": -999}
    )
    with no_compute():
        depth = takes_datasets(lambda depth: depth)(packed.chunk())
    np.testing.assert_allclose(depth, [3, np.nan])


def test_what_cannot_be_taken_is_named():
    with pytest.warns(velproj.VelprojWarning, match="u has the units 'furlongs'"):
        velproj.rotary_spectra(shelf().assign(u=shelf().u.assign_attrs(units="furlongs")))
    with pytest.warns(velproj.VelprojWarning, match="bounds, spans, which did not come"):
        velproj.tidal_harmonics(stamped_at_the_start(shelf()).u, ["M2"])
    days = xr.date_range("2021-02-28", periods=72, freq="h", calendar="360_day")
    with pytest.raises(velproj.InputError, match="360_day calendar holds days that do not exist"):
        velproj.rotary_spectra(shelf().assign_coords(time=days))
