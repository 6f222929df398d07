"""The stratification from the files of [stratification], as a stage plans and reads it."""

import calendar
import pickle
from dataclasses import dataclass

import gsw
import numpy as np
import pytest
import xarray as xr

from velproj.analysis.stratification import LAYERS, squared_frequency
from velproj.core.drops import collecting_drops
from velproj.core.errors import InputError
from velproj.engine.catalog import Files
from velproj.engine.session import Session
from velproj.engine.stage import Stage
from velproj.engine.view import View
from velproj.readers.inspection import find_inputs
from velproj.readers.stratification.fields import GridField
from velproj.settings.output import OutputSettings, PeriodSettings
from velproj.settings.stratification import StratificationSettings
from velproj.stages.parts import stratification as part

LEVELS = np.array([0, 5, 10, 20, 30, 40, 50, 75, 100, 500.0])
LAT, LON = np.arange(36.5, 43), np.arange(-75.5, -68)
CELL = np.array([[39.4]]), np.array([[-72.6]]), np.array([[40.0]])


def dates(*texts):
    return np.array(texts, "datetime64[D]")


JULY = dates("2020-07-16")


@dataclass
class Reader(Stage):
    group, job, name, version = "reader", "toy", "read", 1

    def plan(self, view):
        yield from ()


class InThisProcess:
    def map(self, label, function, items):
        return list(map(pickle.loads(pickle.dumps(function)), items))


class Folder:
    """Input files, and a store that keeps their scans."""

    def __init__(self, path):
        self.path = path

    def write(self, name, ds):
        ds.to_netcdf(self.path / f"in_{name}.nc")

    def plan(self, days=JULY, cells=CELL, **settings):
        stage, output = Reader(), OutputSettings(url=self.path / "out.zarr")
        self.view = View(Session([stage], output, PeriodSettings(), InThisProcess()), stage)
        settings = StratificationSettings(**{"url": f"{self.path}/in_*"} | settings)
        files = part.StratificationFiles(self.view, settings, days, *cells)
        for catalog in self.view.catalogs:
            catalog.save()
        return files

    def read(self, days=JULY, cells=CELL, **settings):
        files = self.plan(days, cells, **settings)
        return part.read_stratification(
            *pickle.loads(pickle.dumps((files.settings, files.files_for(days)))), days, *cells
        )

    def gradients(self, days=JULY, cells=CELL, **settings):
        """N^2 at a third of the depth, as the gradient of salinity that gives it."""
        return self.read(days, cells, **settings).values[:, 8].squeeze() / (9.81 * 7.58e-4)


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


def near(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0.02)


def ocean(gradient=0.05, lat=LAT, lon=LON):
    """A model's fields, with a salinity that rises linearly through the top 100 m."""
    coords = {"depth": ("depth", LEVELS, {"units": "m", "positive": "down"}), "lat": lat, "lon": lon}
    ds = xr.Dataset(coords=coords)
    salinity = 30 + xr.DataArray(gradient) * ds.depth.clip(max=100) + 0 * ds.lat + 0 * ds.lon
    ds["so"] = salinity.drop_attrs(deep=False).assign_attrs(standard_name="sea_water_salinity", units="1e-3")
    ds["thetao"] = xr.full_like(ds.so, 12).assign_attrs(
        standard_name="sea_water_potential_temperature", units="degrees_C"
    )
    return ds


def on(stamps, gradients):
    return ocean(xr.DataArray(gradients, {"time": np.array(stamps, "datetime64[ns]")}))


def write_atlas(folder, number, gradient, time, bounds=None, **attrs):
    """Two files in the manner of the World Ocean Atlas."""
    clock = {"units": "months since 1955-01-01 00:00:00", "standard_name": "time"}
    for letter, name, standard, units in (
        ("t", "thetao", "sea_water_temperature", "degrees_celsius"),
        ("s", "so", "sea_water_salinity", "1e-3"),
    ):
        field = ocean(gradient)[name].expand_dims("time").assign_attrs(standard_name=standard, units=units)
        ds = xr.Dataset({f"{letter}_mn": field * np.nan, f"{letter}_an": field}, attrs=attrs)
        ds[f"{letter}_mn"].attrs = field.attrs
        ds["time"] = "time", np.float32([time + (120 if letter == "s" else 0)]), dict(clock)
        if bounds:
            ds["time"].attrs["climatology"] = "climatology_bounds"
            ds["climatology_bounds"] = ("time", "nbounds"), np.float32([bounds])
        folder.write(f"{letter}{number:02}", ds)


def write_casts(folder, name, casts, placed=True):
    rows = [
        f"{time}T10:00:00Z,{z},12,{30 + gradient * z}" + f",{lat},{lon}" * placed
        for time, lat, lon, bottom, gradient in casts
        for z in range(bottom + 1)
    ]
    header = "time,depth (m),temperature,salinity" + ",latitude,longitude" * placed
    (folder.path / f"in_{name}.csv").write_text("\n".join([header, *rows]))


@pytest.mark.parametrize("kind", ["potential_", "conservative_", ""])
def test_a_model_agrees_with_gsw(folder, kind):
    z = np.linspace(0, 480, LAYERS + 1)
    pressure, absolute = gsw.p_from_z(-z, 39.5), gsw.SR_from_SP(np.full(z.size, 35.0))
    conservative = 12 - z / 400
    given = {
        "potential_": gsw.pt_from_CT(absolute, conservative),
        "conservative_": conservative,
        "": gsw.t_from_CT(absolute, conservative, pressure),
    }[kind]
    ds = ocean(0.0).interp(depth=z)
    ds["so"].values += 5
    ds["thetao"].values[:] = given[:, None, None] + 273.15
    ds["thetao"].attrs = {"standard_name": f"sea_water_{kind}temperature", "units": "K"}
    folder.write("mean", ds)
    found = folder.read(cells=(*CELL[:2], np.array([[480.0]])))
    assert (found.dims, found.shape) == (("day", "layer", "y", "x"), (1, LAYERS, 1, 1))
    assert found.dtype == np.float32 and "day" not in found.coords
    expected = 9.81 * np.diff(np.log(gsw.rho(absolute, conservative, 0))) / 20
    np.testing.assert_allclose(found.values.ravel(), expected, rtol=1e-3)


@pytest.mark.parametrize("style", ["bounds", "attributes", "bare"])
def test_an_atlas_of_monthly_files(folder, style):
    for month in range(12):
        attrs = {"time_coverage_resolution": "P01M", "title": f"Atlas {calendar.month_name[month + 1]}"}
        bounds = (month, 744 + month + 1) if style == "bounds" else None
        time = 12 * (31 - month) + month + 0.5
        write_atlas(
            folder, month + 1, (month + 1) / 100, time, bounds, **attrs if style == "attributes" else {}
        )
    days = dates("2020-01-01", "2020-01-16", "2020-07-16")
    near(folder.gradients(days), [0.12 - 0.11 * 16 / 31, 0.01, 0.07])
    assert bool(folder.view.warnings) == (style != "bounds")
    assert sorted(str(file)[-6:-3] for file in folder.plan().files_for(JULY)) == ["s07", "t07"]


def test_months_come_before_seasons_and_the_year(folder):
    write_atlas(folder, 0, 0.01, 4326, (0, 4000), time_coverage_resolution="P01Y")
    assert folder.read().sizes["day"] == 1
    write_atlas(folder, 15, 0.02, 379.5, (6, 753))
    write_atlas(folder, 8, 0.03, 379.5, (7, 752))
    days = dates("2020-06-16", "2020-07-16", "2020-08-16", "2020-09-16", "2020-10-16")
    near(folder.gradients(days), [0.01, 0.02, 0.03, 0.02, 0.01])


@pytest.mark.parametrize("style", ["month", "year 1", "year 0", "bounds", "told"])
def test_one_file_of_twelve_months(folder, style):
    ds = ocean(xr.DataArray(np.arange(1, 13) / 100, dims="time"))
    middles = 15 + 30.4 * np.arange(12)
    if style == "month":
        ds = ds.rename(time="month").assign_coords(month=np.arange(1, 13))
    elif style.startswith("year"):
        ds["time"] = "time", middles, {"units": f"days since 000{style[-1]}-01-01 00:00:00"}
    else:
        ds["time"] = "time", middles, {"units": "days since 1991-01-01"}
    if style == "bounds":  # stamped at the end of each month
        edges = (np.arange("1991-01", "2021-02", dtype="M8[M]") - dates("1991-01-01")).astype(float)
        ds["time"] = "time", edges[1:13], ds.time.attrs | {"climatology": "spans"}
        ds["spans"] = ("time", "two"), np.c_[edges[:12], edges[-12:]]
    folder.write("months", ds)
    told = {"time_axis": "monthly"} if style == "told" else {}
    near(folder.gradients(dates("2020-02-15", "2020-07-16", "2020-12-16"), **told), [0.02, 0.07, 0.12])


def test_a_series_in_months_has_dates(folder):
    ds = ocean(xr.DataArray(np.arange(1, 25) / 200, dims="time"))
    folder.write(
        "series", ds.assign(time=("time", np.arange(24) + 0.5, {"units": "months since 2019-01-01"}))
    )
    near(folder.gradients(dates("2019-07-16", "2020-07-16", "2021-07-16")), [0.035, 0.095, np.nan])


def test_a_mean_holds_in_the_middle_of_its_bounds(folder):
    ds = ocean(xr.DataArray([0.02, 0.04], dims="time"))
    ds["time"] = "time", [31, 62], {"units": "days since 2020-07-01", "bounds": "spans"}
    folder.write("means", ds.assign(spans=(("time", "two"), [[0, 31], [31, 62]])))
    near(folder.gradients(dates("2020-07-16", "2020-08-16")), [0.02, 0.04])


def test_model_files_in_time(folder, monkeypatch):
    folder.write("01", on(["2020-07-01T00", "2020-07-01T12"], [0.01, 0.03]))
    folder.write("02", on(["2020-07-02T12", "2020-07-06T12"], [0.04, 0.01]))
    folder.write("06", on(["2020-07-06T12"], [0.08]))  # a newer forecast
    days = dates("2020-06-15", "2020-06-16", "2020-07-01", "2020-07-03", "2020-07-06", "2020-07-22")
    near(folder.gradients(days), [np.nan, 0.02, 0.02, 0.05, 0.08, np.nan])

    old, last = np.arange("2020-07-01", "2020-07-07", dtype="M8[D]"), dates("2020-07-07")
    before = [Files(folder.plan().files_for(days)).versions() for days in (old, last)]
    folder.write("07", on(["2020-07-07T12"], [0.08]))
    opened, scan = [], part.scan_source
    monkeypatch.setattr(part, "scan_source", lambda *given: opened.append(given[1]) or scan(*given))
    files = folder.plan()
    assert len(opened) == 1
    assert Files(files.files_for(old)).versions() == before[0]
    assert Files(files.files_for(last)).versions() != before[1]


def test_land_and_shallow_nodes_are_passed_over(folder):
    ds = ocean(xr.DataArray(np.arange(1, 9) / 100, {"lon": LON}))
    bed = xr.DataArray([-1, -1, 10, 30, 50, 50, 50, 50], {"lon": LON})
    folder.write("mean", ds.where(ds.depth <= bed))
    cells = np.full((1, 5), 39.5), np.full((1, 5), -74.4), np.array([[10, 30, 45, 200, np.nan]])
    near(folder.gradients(cells=cells, max_distance_km=300), [0.03, 0.04, 0.05, np.nan, np.nan])
    near(folder.gradients(cells=cells, max_distance_km=200), [0.03, 0.04, 0.04, np.nan, np.nan])
    near(folder.gradients(cells=cells), [0.03, np.nan, np.nan, np.nan, np.nan])
    with pytest.raises(InputError, match=r"in_mean\.nc: no profile within 20 km"):
        folder.plan(cells=cells, max_distance_km=20)


@pytest.mark.parametrize("form", ["0 to 360", "flipped", "curvilinear", "zeros", "code", "names", "point"])
def test_forms_of_grid(folder, form):
    ds = ocean(xr.DataArray(np.arange(1, 57).reshape(7, 8) / 500, {"lat": LAT, "lon": LON}))
    ds, settings, land = ds.transpose("depth", ...), {}, (ds.lon == -72.5) & (ds.lat == 39.5)
    if form == "0 to 360":
        ds = ds.assign_coords(lon=LON + 360)
    elif form == "flipped":
        ds = ds.isel(lat=slice(None, None, -1), depth=slice(None, None, -1)).transpose("lon", "depth", "lat")
        ds["depth"] = "depth", -100 * ds.depth.values, {"units": "cm", "positive": "up"}
    elif form == "curvilinear":
        lat, lon = (item.values for item in xr.broadcast(ds.lat, ds.lon))
        ds = ds.drop_vars(["lat", "lon"]).rename(lat="j", lon="i", depth="deptht")
        ds = ds.assign_coords(nav_lat=(("j", "i"), lat), nav_lon=(("i", "j"), lon.T))
    elif form in ("zeros", "code"):
        ds, settings = ds.where(~land, 0 if form == "zeros" else -99.9), {"missing_values": [-99.9]}
    elif form == "names":
        ds = ds.rename(thetao="A", so="B")
        ds.A.attrs, ds.B.attrs, settings = {}, {}, {"columns": {"temperature": "A", "salinity": "B"}}
    else:
        ds = ds.sel(lat=[39.5], lon=[-72.5])
    folder.write("mean", ds)
    near(folder.gradients(**settings), (27 if form in ("zeros", "code") else 28) / 500)


@pytest.mark.parametrize(("start", "cell"), [(0, -0.4), (-180, 179.6)])
def test_the_seam_of_a_global_grid(folder, start, cell):
    lon = start + 0.5 + np.arange(360)
    ds = ocean(xr.DataArray(np.where(lon == lon[0], 0.02, 0.08), {"lon": lon}), lon=lon)
    folder.write("mean", ds.where(ds.lon != lon[-1]))
    near(folder.gradients(cells=(np.array([[39.5]]), np.array([[cell]]), CELL[2])), 0.02)


def test_of_two_grids_the_nearer_serves(folder):
    folder.write("west", ocean(0.02, lon=LON[:4]))
    folder.write("east", ocean(0.04, lon=LON[4:]))
    near(folder.gradients(cells=(np.full((1, 2), 39.5), np.array([[-72.2, -71.8]]), 40)), [0.02, 0.04])


@pytest.mark.parametrize("has_bed", [True, False])
def test_sigma_levels(folder, has_bed):
    ds = ocean().isel(depth=slice(9)).rename(depth="sigma")
    attrs = {"standard_name": "ocean_sigma_coordinate", "formula_terms": "sigma: sigma eta: zeta depth: H"}
    ds["sigma"] = "sigma", -LEVELS[:9] / 100, attrs
    if has_bed:
        ds["H"] = ("lon", "lat"), np.full((8, 7), 100.0)
    folder.write("mean", ds)
    near(folder.gradients(), 0.05 if has_bed else 0.125)
    assert bool(folder.view.warnings) != has_bed


def levels_as(name, values, **attrs):
    return lambda ds: ds.drop_vars("depth").rename(depth=name).assign({name: (name, values, attrs)})


def timed(values, attrs=None, **clock):
    return lambda ds: (
        ds.expand_dims(time=len(values)).assign(time=("time", values, clock)).assign_attrs(attrs or {})
    )


S, MONTHS = np.linspace(-1, 0, 10), "months since 1955-01-01"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (levels_as("s_rho", S, standard_name="ocean_s_coordinate_g2"), "ocean_s_coordinate_g2, but only"),
        (levels_as("sigma", S, formula_terms="s: sigma C: Cs depth: h"), "only fixed depths"),
        (levels_as("s_rho", S), "only fixed depths"),
        (levels_as("z", np.arange(10)), "only fixed depths"),
        (levels_as("sigma", 20 - S, units="kg m-3"), "only fixed depths"),
        (levels_as("pressure", LEVELS, units="dbar"), "only fixed depths"),
        (lambda ds: ds.drop_vars("depth"), "only fixed depths"),
        (lambda ds: ds.isel(depth=[0]), "one level"),
        (lambda ds: ds.expand_dims(member=2), "member and depth"),
        (lambda ds: ds.drop_vars("so"), "no file gives salinity"),
        (lambda ds: ds.drop_vars(["so", "thetao"]), "neither casts nor"),
        (lambda ds: ds.assign(a=ds.so, b=ds.so).drop_vars("so"), "may each hold salinity"),
        (lambda ds: ds.assign(so=ds.so.assign_attrs(units="S m-1")), "not a unit of salinity"),
        (lambda ds: ds.where(ds.depth < 20, -999), "fill value"),
        (lambda ds: ds.assign_coords(lon=-LON), "more than 100 km from the radar's cells"),
        (timed([0], units="days since 2001-01-01"), "2001-01-01 to 2001-01-01, and none is within 15 days"),
        (timed([0.5], units=MONTHS), "other months"),
        (timed([6], units=MONTHS), "a month or a year"),
        (timed([6.5], {"title": "Atlas June"}, units=MONTHS), "speaks of June"),
        (timed([3, 4]), "neither CF times"),
        (timed([3, 4], units="fortnights since 2020-01-01"), "not understood"),
    ],
)
def test_refusals(folder, change, message):
    folder.write("bad", change(ocean()))
    with pytest.raises(InputError, match=f"in_bad.*{message}"):
        folder.read()


def test_two_maps_for_all_times_are_refused(folder):
    for name in ("january", "july"):
        folder.write(name, ocean())
    with pytest.raises(InputError, match="both give the temperature at all times"):
        folder.plan()


def test_a_damaged_file_and_a_lone_half_are_reported(folder):
    folder.write("a", on(["2020-07-15"], [0.02]))
    folder.write("b", on(["2020-07-16"], [0.04]).drop_vars("so"))
    (folder.path / "in_c.nc").write_bytes((folder.path / "in_a.nc").read_bytes()[:900])
    near(folder.gradients(), 0.02)
    assert "in_c.nc" in folder.view.warnings[0] and "no file gives salinity" in folder.view.warnings[1]


def test_cells_follow_their_nearest_station_and_then_the_atlas(folder):
    write_casts(folder, "west", [("2020-07-10", 39.5, -73, 40, 0.02), ("2020-07-20", 39.51, -73, 40, 0.04)])
    write_casts(folder, "east", [("2020-07-15", 39.5, -72.5, 90, 0.08)])
    write_casts(folder, "late", [("2020-12-15", 39.5, -72.5, 90, 0.08)])
    cells = np.full((1, 4), 39.5), np.array([[-73, -73, -72.6, -70]]), np.array([[40, 70, 40, 40]])
    days = dates("2020-07-15", "2020-09-01")
    near(folder.gradients(days, cells), [[0.03, 0.08, 0.08, np.nan], [np.nan] * 4])
    assert len(folder.plan().files_for(days)) == 2
    folder.write("atlas", ocean(0.05))
    near(folder.gradients(days, cells), [[0.03, 0.08, 0.08, 0.05], [0.05] * 4])


@pytest.mark.parametrize("units", ["m", "dbar"])
def test_a_mooring_that_poses_as_a_grid_is_read_with_its_flags(folder, units):
    ds = on(["2020-07-16"], [0.02]).sel(lat=[39.5], lon=[-72.5]).rename(thetao="TEMP", so="PSAL")
    ds["PSAL_QC"] = xr.where(ds.depth == 20, 4, 1).broadcast_like(ds.PSAL).drop_attrs(deep=False)
    ds["PSAL"] = ds.PSAL.where(ds.depth != 20, 33)
    folder.write("mooring", ds if units == "m" else levels_as("PRES", LEVELS, units=units)(ds))
    near(folder.gradients(), 0.02)


def test_casts_without_a_position(folder):
    write_casts(folder, "bare", [("2020-07-16", 0, 0, 40, 0.02)], placed=False)
    write_casts(folder, "far", [("2020-07-16", 10, 10, 40, 0.08)])
    with pytest.raises(InputError, match=r"in_bare\.csv: the casts have no position"):
        folder.plan()
    near(folder.gradients(lat=39.5, lon=-72.5), 0.02)


def test_cells_and_days_do_not_depend_on_the_tile(folder):
    random = np.random.default_rng(0)
    lat, lon = np.arange(38, 41, 0.125), np.arange(-74, -71, 0.125)
    bed = xr.DataArray(random.uniform(-60, 90, (24, 24)), {"lat": lat, "lon": lon})
    for name, stamps in enumerate([["2020-07-01T00", "2020-07-01T09"], ["2020-07-04", "2020-07-05"]]):
        coords = {"time": np.array(stamps, "M8[ns]"), "lat": lat, "lon": lon}
        ds = ocean(xr.DataArray(random.uniform(0, 0.1, (2, 24, 24)), coords), lat, lon)
        folder.write(name, ds.where((ds.depth < bed) & (random.random(ds.so.shape) > 0.05) * (ds.so > 0)))
    casts = [
        (f"2020-07-{day}", *random.uniform((38, -74), (39, -73)), 40, day / 500) for day in range(18, 30)
    ]
    write_casts(folder, "casts", casts)
    # Half-way between nodes, so that several are equally near.
    cells = [*np.meshgrid(lat[2:14] + 0.0625, lon[2:14] + 0.0625), random.uniform(-5, 130, (12, 12))]
    days = np.arange("2020-06-29", "2020-07-08", dtype="M8[D]")
    files, whole = folder.plan(days, cells, max_distance_km=40), folder.read(days, cells, max_distance_km=40)
    assert 0.5 < whole.notnull().mean() < 1
    for day, y, x in random.integers(0, (8, 11, 11), (12, 3)):
        some, tile = days[day : day + 1], np.s_[y : y + 2, x : x + 2]
        found = part.read_stratification(
            files.settings, files.files_for(some), some, *(c[tile] for c in cells)
        )
        np.testing.assert_array_equal(found[0], whole.values[day][:, *tile])
    assert part.read_stratification(files.settings, [], days, *cells).isnull().all()
    assert part.read_stratification(files.settings, files.files_for(days), days, *CELL[:2], 0).isnull().all()


def test_only_the_box_and_the_times_are_read(folder, monkeypatch):
    time = np.arange("2020-07-01", "2020-08-01", dtype="M8[D]").astype("M8[ns]")
    ds = ocean(
        xr.DataArray(np.full(31, 0.05), {"time": time}), np.arange(38, 41, 0.05), np.arange(-74, -71, 0.1)
    )
    folder.write("model", ds)
    files, reads, read = folder.plan(), [], GridField.read
    monkeypatch.setattr(GridField, "read", lambda *given: reads.append(given[1:]) or read(*given))
    part.read_stratification(files.settings, files.files_for(JULY), JULY, *CELL)
    assert [(at, rows.size, columns.size, levels) for at, rows, columns, levels in reads] == [
        (15, 3, 1, 6)
    ] * 2


@pytest.mark.parametrize(("name", "lon"), [("bornholm", 16.0), ("liverpool-bay", -3.6)])
def test_real_casts_give_what_the_dataset_gives(folder, data, name, lon):
    path = data / "moorings" / f"{name}.nc"
    ds = xr.load_dataset(path)
    days, depth = np.unique(ds.cast.values.astype("M8[D]")), float(ds.depth.mean())
    cells = np.array([[float(ds.lat)]]), np.array([[lon]]), np.array([[depth]])
    found = folder.read(days, cells, url=path, lon=lon).squeeze(["y", "x"])
    expected = squared_frequency(ds.assign(depth=depth), days)
    np.testing.assert_allclose(found, expected, atol=0.05 * float(expected.max()))


def test_a_seabird_cast(folder, data):
    settings = StratificationSettings(url=data / "moorings" / "formats" / "ctd.cnv", lat=50, lon=0)
    (file,) = part.find_files(settings.url)
    cast = {name: np.array([column]) for name, column in part.scan_source(settings, file)["casts"].items()}
    cells = cast["lat"], cast["lon"], cast["bottom"]
    found = folder.read(cast["day"][0].astype("M8[D]"), cells, url=settings.url, lat=50, lon=0)
    assert (found >= 0).all() and found.max() > 0


def snapshot(**times):
    units = {"units": "days since 2020-07-01"}
    return ocean().assign({name: ((), day, units) for name, day in times.items()})


@pytest.mark.parametrize("name", ["ocean_time", "time_counter", "MT"])
def test_a_scalar_date_under_any_name(folder, name):
    folder.write("day", snapshot(**{name: 15.0, "dstart": -400.0}))
    days = dates("2020-07-16", "2020-12-16")
    near(folder.gradients(days), [0.05, np.nan])
    near(folder.gradients(days, time_axis="steady"), 0.05)


def test_two_scalar_dates_are_refused_and_that_of_a_run_is_none(folder):
    folder.write("day", snapshot(one=15.0, other=100.0))
    with pytest.raises(InputError, match="may each hold time"):
        folder.plan()
    folder.write("day", snapshot(reftime=-400.0))
    near(folder.gradients(), 0.05)


@pytest.mark.parametrize(("end", "warns"), [("20200702T000000Z", True), ("2021-06-30", False), ("?", False)])
def test_a_map_without_a_time_that_covers_part_of_a_year(folder, end, warns):
    folder.write("day", ocean().assign_attrs(time_coverage_start="2020-07-01", time_coverage_end=end))
    folder.plan()
    assert any("less than a year" in line for line in folder.view.warnings) == warns
    folder.plan(time_axis="steady")
    assert not folder.view.warnings


def test_a_removed_file_is_said_to_change_results(folder):
    for day in (15, 16):
        folder.write(day, on([f"2020-07-{day}"], [0.02]))
    folder.plan()
    (folder.path / "in_15.nc").unlink()
    folder.plan()
    (warning,) = folder.view.warnings
    assert "in_15.nc" in warning and "follows the archive" in warning


def test_a_large_inversion_is_reported(folder):
    write_casts(
        folder, "upset", [("2020-07-16", 39.5, -72.5, 40, -0.05), ("2020-07-17", 39, -72, 40, -0.001)]
    )
    folder.plan()
    (warning,) = folder.view.warnings
    assert "in_upset.csv" in warning and "at 40 m in the cast of 2020-07-16T10:00" in warning
    assert "07-17" not in warning


def test_inspect(folder):
    def described(name):
        (found,) = find_inputs([str(folder.path / name)], {})
        return "\n".join(found.describe())

    write_atlas(folder, 7, 0.02, 378.5, (6, 751))
    folder.write("model", on(["2020-07-15", "2020-07-16"], [0.02, 0.02]))
    folder.write("mean", ocean())
    text = described("in_*.nc")
    for fact in (
        "kind: stratification",
        "dated maps: on 2 days, from 2020-07-15 to 2020-07-16",
        "monthly maps: Jul of any year",
        "steady maps",
        "temperature: thetao [degrees_C], potential",
        "levels: 10, from 0 to 500 m",
        "-75.5",
    ):
        assert fact in text
    assert "monthly maps of temperature alone" in described("in_t07.nc")
    write_casts(folder, "casts", [("2020-07-16", 39.5, -72.5, 40, 0.02)])
    (folder.path / "run.toml").write_text('[stratification]\nurl = "in_*"\n')
    assert "casts: 1, from 2020-07-16" in described("run.toml")


def test_values_beyond_a_valid_range_are_counted(folder):
    ds = ocean()
    ds["so"].attrs["valid_max"] = 40.0
    ds["so"].loc[{"depth": 0, "lat": 39.5, "lon": -72.5}] = 45
    folder.write("model", ds)
    with collecting_drops() as dropped:
        folder.read()
    (line,) = dropped
    assert "of so lie outside its valid range" in line
