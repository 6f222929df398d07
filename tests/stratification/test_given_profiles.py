"""The stratification from temperature and salinity in a dataset."""

import gsw
import numpy as np
import pytest
import xarray as xr

import velproj
from velproj.analysis.stratification import LAYERS, squared_frequency
from velproj.core.errors import InputError, VelprojWarning

DAYS = np.arange("2020-06-01", "2020-06-04", dtype="datetime64[D]")
Z = np.linspace(0, 48, 97)


def column(gradient=0.1, z=Z, depth=48.0):
    """Salinity that rises linearly, so that N^2 is nearly in proportion to `gradient`."""
    salinity = 30 + xr.DataArray(gradient) * xr.DataArray(z, dims="z")
    return xr.Dataset({"temperature": ("z", np.full(len(z), 12.0)), "salinity": salinity}, {"z": -z}).assign(
        depth=depth, lat=40.0
    )


def along(dim, labels, gradients, **options):
    return column(xr.DataArray(gradients, {dim: labels}), **options)


def relative(ds, days):
    """N^2 in mid-water, as the gradient of salinity that gives it."""
    found = squared_frequency(ds, np.array(days, "datetime64[D]"))
    return 0.1 * found.values[:, 12] / squared_frequency(column(), DAYS).values[0, 12]


def test_layers_agree_with_gsw():
    z = np.linspace(0, 48, LAYERS + 1)
    ds = column(z=z).assign(temperature=("z", 15 - 4 * np.tanh((z - 20) / 5)))
    pressure = gsw.p_from_z(-z, 40)
    absolute = gsw.SA_from_SP(ds.salinity.values, pressure, -70, 40)
    expected = gsw.Nsquared(absolute, gsw.CT_from_t(absolute, ds.temperature.values, pressure), pressure, 40)
    found = squared_frequency(ds, DAYS)
    assert (found.dims, found.shape, found.dtype) == (("day", "layer"), (1, LAYERS), np.float32)
    assert "day" not in found.coords
    np.testing.assert_allclose(found[0], expected[0], rtol=0.01)


@pytest.mark.parametrize("levels", [2, 7, 500])
def test_the_whole_difference_is_kept(levels):
    z = np.linspace(0, 48, levels)
    ds = column(z=z).assign(salinity=("z", np.where(z < 17.3, 30.0, 34.8)))
    total = squared_frequency(ds, DAYS).sum()
    np.testing.assert_allclose(total, squared_frequency(column(), DAYS).sum(), rtol=1e-4)


def test_every_way_to_give_levels_and_units():
    ds = column()
    for other in [
        ds.assign_coords(z=Z),
        ds.isel(z=slice(None, None, -1)),
        ds.assign_coords(z=("z", Z * 100, {"units": "cm", "positive": "down"})),
        ds.assign_coords(z=-Z / 48).rename(z="sigma"),
        ds.rename_dims(z="level"),
        ds.assign(temperature=ds.temperature + 273.15),
        ds.assign(temperature=(ds.temperature + 273.15).assign_attrs(units="K")),
        ds.assign(salinity=(ds.salinity / 1000).assign_attrs(units="kg kg-1")),
        ds.assign(salinity=ds.salinity.assign_attrs(units="1.e-3")),
    ]:
        np.testing.assert_allclose(squared_frequency(other, DAYS), squared_frequency(ds, DAYS), rtol=1e-5)


def test_uniform_potential_temperature_is_neutral():
    ds = column(0.0)
    assert (squared_frequency(ds, DAYS) > 1e-7).all()
    ds.temperature.attrs["standard_name"] = "sea_water_potential_temperature"
    assert (squared_frequency(ds, DAYS) == 0).all()


def test_inversions_add_nothing():
    assert (squared_frequency(column(-0.1), DAYS) == 0).all()
    ds = column(0.01)
    noisy = ds.assign(salinity=ds.salinity + np.random.default_rng(0).normal(0, 0.03, Z.size))
    found = squared_frequency(noisy, DAYS)
    assert (found >= 0).all()
    np.testing.assert_allclose(found.sum(), squared_frequency(ds, DAYS).sum(), rtol=0.15)


def test_short_profiles():
    found = squared_frequency(column(z=Z[(Z >= 4) & (Z <= 30)]), DAYS).values[0]
    assert (found[:2] == 0).all() and (found[2:15] > 0).all() and (found[15:] == 0).all()
    for ds in (column(z=Z[Z < 23]), column(z=Z[:1]), column(depth=np.nan), column(depth=-2.0)):
        assert squared_frequency(ds, DAYS).isnull().all()


def test_zeros_below_a_models_bed_are_missing():
    ds = column()
    zeroed, masked = (ds[["temperature", "salinity"]].where(ds.z > -40, fill) for fill in (0, np.nan))
    xr.testing.assert_equal(*(squared_frequency(item.assign(depth=48), DAYS) for item in (zeroed, masked)))


def test_one_or_neither():
    assert squared_frequency(column().drop_vars(["temperature", "salinity"]), DAYS) is None
    with pytest.warns(VelprojWarning, match="temperature is taken as uniform"):
        found = squared_frequency(column().drop_vars("temperature"), DAYS)
    np.testing.assert_allclose(found, squared_frequency(column(), DAYS), rtol=0.02)
    with pytest.warns(VelprojWarning, match="no levels"):
        assert squared_frequency(column().isel(z=0), DAYS) is None


@pytest.mark.parametrize("dim", ["time", "cast"])
def test_means_gaps_and_ends(dim):
    stamps = np.array(["2020-01-01T03", "2020-01-01T20", "2020-01-05", "2020-01-11", "2020-04-01"], "M8[ns]")
    ds = along(dim, stamps, [0.05, 0.15, np.nan, 0.2, 0.05])
    days = ["2019-12-16", "2019-12-17", "2020-01-01", "2020-01-06", "2020-01-26", "2020-01-27", "2020-03-17"]
    np.testing.assert_allclose(relative(ds, days), [np.nan, 0.1, 0.1, 0.15, 0.2, np.nan, 0.05], rtol=0.01)
    assert np.isnan(relative(ds, ["2030-01-01"])).all()
    assert squared_frequency(ds.chunk(), DAYS + 999).isnull().all()


def test_months_wrap_round_the_year():
    ds = along("month", np.arange(1, 13), np.arange(1, 13) / 100)
    found = relative(ds, ["2021-01-16", "2021-01-01", "1999-07-16"])
    np.testing.assert_allclose(found, [0.01, 0.12 - 0.11 * 16 / 31, 0.07], rtol=0.02)
    found = relative(ds.sel(month=[7]), ["2021-06-30", "2021-07-01", "2021-07-31", "2021-08-01"])
    np.testing.assert_allclose(found, [np.nan, 0.07, 0.07, np.nan], rtol=0.02)


@pytest.mark.parametrize("kind", ["time", "month", "steady"])
def test_days_and_cells_are_independent_and_lazy(kind, no_compute):
    random = np.random.default_rng(1)
    time = np.arange("2020-01-01", "2020-04-01", 5, dtype="datetime64[h]").astype("datetime64[ns]")
    size = {"time": time.size, "month": 12, "steady": 1}[kind]
    gradient = random.uniform(0, 0.1, (size, 2, 3))
    gradient[random.random(gradient.shape) < (0.9 if kind == "time" else 0.1)] = np.nan
    ds = column(xr.DataArray(gradient, dims=(kind, "y", "x")), z=Z[::8]).squeeze()
    ds = ds.assign(depth=(("time", "y", "x"), random.uniform(40, 44, (time.size, 2, 3))))
    ds = ds.assign_coords(time=time, month=np.arange(1, 13))
    days = np.arange("2019-12-01", "2020-05-01", dtype="datetime64[D]")
    whole = squared_frequency(ds, days)
    assert whole.dims == ("day", "layer", "y", "x") and whole.notnull().mean() > 0.5
    np.testing.assert_array_equal(whole.day, days)
    for day in (3, 40, 64, 120):
        part = squared_frequency(ds.isel(y=1, x=2), days[day : day + 1])
        np.testing.assert_array_equal(part[0], whole[day, :, 1, 2])
    with no_compute():
        lazy = squared_frequency(ds.chunk(time=100, x=2, z=5), days)
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda ds: ds.assign(temperature=ds.temperature.assign_attrs(units="K")), "not that of sea water"),
        (lambda ds: ds.assign(temperature=ds.temperature.assign_attrs(units="m")), "unit of temperature"),
        (lambda ds: ds.assign(salinity=ds.salinity.assign_attrs(units="S/m")), "unit of salinity"),
        (lambda ds: ds.assign(salinity=ds.salinity.where(ds.z > -40, -999)), "fill value"),
        (lambda ds: ds.assign(salinity=ds.salinity / 1000), "mass fraction"),
        (lambda ds: ds.assign_coords(z=("z", Z, {"positive": "up"})), "not all in the sea"),
        (lambda ds: ds.assign_coords(z=("z", Z, {"units": "dbar"})), "unit of length"),
        (lambda ds: ds.assign_coords(z=Z / 48).rename(z="sigma"), "-1 at the bed"),
        (lambda ds: ds.rename(z="level"), "named z"),
        (lambda ds: ds.drop_vars("z"), "named z"),
        (lambda ds: along("season", [1, 2], [0.1, 0.1]), "season"),
        (lambda ds: along("month", [0, 1], [0.1, 0.1]), "1 to 12"),
        (lambda ds: along("cast", [0, 1], [0.1, 0.1]), "dates along cast"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        squared_frequency(change(column()), DAYS)


def test_casts_as_the_reader_gives_them(tmp_path):
    rows = [f"2020-06-02T10:00:00Z,{z},12,{30 + 0.1 * z}" for z in range(49)]
    (tmp_path / "casts.csv").write_text("\n".join(["time,depth (m),temperature,salinity", *rows]))
    casts = velproj.open_casts(tmp_path / "casts.csv", lat=40, lon=-70)
    record = xr.Dataset({"depth": ("time", [48.0] * 3)}, {"time": DAYS.astype("M8[ns]"), "lat": 40.0})
    for ds in (casts.assign(depth=48.0), record.merge(casts.set_index(cast="time").reset_coords(drop=True))):
        np.testing.assert_allclose(relative(ds, DAYS), 0.1, rtol=1e-4)


@pytest.mark.parametrize("name", ["bornholm", "liverpool-bay"])
def test_real_casts(data, name):
    ds = xr.load_dataset(data / "moorings" / f"{name}.nc")
    day = ds.cast.values[-1].astype("datetime64[D]")
    found = squared_frequency(ds, np.array([day]))
    casts = ds.sel(cast=str(day), cast_depth=slice(0, 55))
    density = 1000 + gsw.sigma0(gsw.SR_from_SP(casts.salinity), casts.temperature)
    steps = [9.81 * np.log(row[np.isfinite(row)][-1] / row[np.isfinite(row)][0]) for row in density.values]
    np.testing.assert_allclose(found.mean() * ds.depth.sel(time=str(day)).mean(), np.mean(steps), rtol=0.05)


def test_the_frequency_of_a_turbulence_model(data):
    ds = xr.load_dataset(data / "columns" / "columns.nc")
    found = squared_frequency(ds, DAYS).isel(day=0).mean("layer")
    expected = ds.mean_squared_buoyancy_frequency.mean("sigma")
    stratified = expected > 1e-5
    assert stratified.sum() > 20 and (found[~stratified] < 2e-5).all()
    ratio = (found / expected)[stratified]
    assert abs(ratio - 1).quantile(0.9) < 0.05 and abs(ratio - 1).max() < 0.3
