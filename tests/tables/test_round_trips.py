"""Synthetic datasets, written in every supported form of table, read back equal."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from velproj import (
    open_bathymetry,
    open_casts,
    open_gauges,
    open_harmonics,
    open_profiles,
    open_radar,
    open_wind,
)

pytestmark = pytest.mark.filterwarnings("ignore::velproj.VelprojWarning")
seeds = pytest.mark.parametrize("seed", range(20))

TIMES = pd.date_range("2021-03-13 21:00", periods=6, freq="h")
LENGTHS = {"m": 1, "cm": 0.01, "ft": 0.3048}
SPEEDS = {"m/s": 1, "cm/s": 0.01, "knots": 1852 / 3600}


class Scribe:
    """Writes a table in a form that is drawn at random."""

    def __init__(self, write, seed):
        self.random, self.write = np.random.default_rng(seed), write
        self.delimiter = self.pick(",", ";", "\t", "|")
        self.lat, self.lon = self.random.integers([-6000, -17000], [6000, 17000]) / 100

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def values(self, low, high, *shape):
        return self.random.uniform(low, high, shape).round(3)

    def number(self, value):
        return f"{value:.10g}".replace(".", "," if self.delimiter == ";" else ".")

    def stamps(self, times):
        """The title lines and the columns."""
        form, local = (
            self.pick("iso", "offset", "title", "apart", "serial", "unix"),
            times + pd.Timedelta("2h"),
        )
        return ["Time zone: UTC+2"] * (form == "title"), {
            "iso": {"time": times.strftime("%Y-%m-%dT%H:%M:%SZ")},
            "offset": {"time": local.strftime("%Y-%m-%d %H:%M+02:00")},
            "title": {"date time": local.strftime("%d %b %Y %H:%M")},
            "apart": {"date": times.strftime("%d.%m.%Y"), "time": times.strftime("%I:%M %p")},
            "serial": {"date": [self.number(round(day - 2415018.5, 5)) for day in times.to_julian_date()]},
            "unix": {"time": [str(int(time.timestamp())) for time in times]},
        }[form]

    def angle(self, degrees, letters):
        if self.pick(True, False):
            return self.number(degrees)
        return f"{int(abs(degrees))} {abs(degrees) % 1 * 60:.1f} {letters[int(degrees < 0)]}"

    def place(self, rows):
        lat, lon = self.angle(self.lat, "NS"), self.angle(self.lon, "EW")
        if self.pick(True, False):
            return [], {"lat": [lat] * rows, "lon": [lon] * rows}
        mark = self.pick(": ", " = ", self.delimiter)
        return [f"Latitude{mark}{lat}", f"Longitude{mark}{lon}"], {}

    def save(self, quantities, keys=None, times=None, placed=False):
        """`quantities` maps each name to its values in SI and the units that it may be written in."""
        rows = len(next(iter(quantities.values()))[0])
        title, columns = [], {name: list(map(self.cell, own)) for name, own in (keys or {}).items()}
        parts = ([] if times is None else [self.stamps(times)]) + ([self.place(rows)] if placed else [])
        for lines, more in parts:
            title, columns = title + lines, columns | more
        missing = self.pick("", "NaN", "//", "n/a", "-9999")
        units = {name: self.pick(*choices) for name, (_, choices) in quantities.items()}
        cells = {
            name: [missing if np.isnan(own) else self.number(own / choices[units[name]]) for own in values]
            for name, (values, choices) in quantities.items()
        }
        form = self.pick("label", "thredds", "row", "cells", "legend", *["long"] * (times is not None))
        under = []
        if form == "long":
            columns = {name: list(own) * len(cells) for name, own in columns.items()} | {
                "variable": np.repeat(list(cells), rows),
                "value": np.concatenate(list(cells.values())),
                "unit": np.repeat(list(units.values()), rows),
            }
        for name, unit in units.items() if form != "long" else ():
            label = {"label": f"{name} ({unit})", "thredds": f'{name}[unit="{unit}"]'}.get(form, name)
            beside = f" {unit}" * (form == "cells")
            columns[label] = [cell + beside * (cell != missing) for cell in cells[name]]
            title += [f"{name} = as measured ({unit})"] * (form == "legend" and len(name) > 1)
            if form == "legend" and len(name) == 1:
                columns[f"{name} ({unit})"] = columns.pop(name)
        if form == "row":
            under = [[units.get(name, "") for name in columns]]
        return self.write(
            self.text(title, columns, under), encoding=self.pick("utf-8", "utf-8-sig", "utf-16")
        )

    def cell(self, value):
        return value if isinstance(value, str) else self.number(value)

    def text(self, title, columns, under):
        case, mark = self.pick(str, str.upper), self.pick("", "# ", "% ")
        table = [list(map(case, columns)), *under, *zip(*columns.values(), strict=True)]
        table += [["Total", *[""] * (len(columns) - 2), "12"]] * self.pick(0, 1)
        lines = [mark + line for line in ["Survey of the bay"] * self.pick(0, 1) + title]
        return self.pick("\n", "\r\n").join([*lines, *(self.delimiter.join(row) for row in table), ""])


@pytest.fixture
def scribe(write, seed):
    return Scribe(write, seed)


def assert_placed(ds, scribe):
    assert_allclose([ds.lat.item(), ds.lon.item()], [scribe.lat, scribe.lon])


@seeds
def test_levels(scribe):
    level = scribe.values(-2, 2, 6)
    level[3] = np.nan
    ds = open_gauges(scribe.save({"water level": (level, LENGTHS)}, times=TIMES, placed=True))
    assert_array_equal(ds.time, TIMES)
    assert_allclose(ds.water_level[:, 0], level)
    assert_placed(ds, scribe)


@seeds
def test_wind(scribe):
    (u, v), pressure = scribe.values(-9, 9, 2, 6), scribe.values(98_000, 103_000, 6)
    u[2] = v[2] = np.nan
    quantities = {"wind_u": (u, SPEEDS), "wind_v": (v, SPEEDS), "air pressure": (pressure, {"hPa": 100})}
    ds = open_wind(scribe.save(quantities, times=TIMES), height=10)
    assert_array_equal(ds.time, TIMES)
    assert_allclose([ds.wind_u, ds.wind_v, ds.air_pressure], [u, v, pressure])


@seeds
def test_profiles(scribe):
    u, v = scribe.values(-1, 1, 2, 18)
    u[4] = v[4] = np.nan
    keys = {"depth (m)": np.tile([2.5, 4.5, 6.5], 6)}
    ds = open_profiles(scribe.save({"u": (u, SPEEDS), "v": (v, SPEEDS)}, keys, TIMES.repeat(3), placed=True))
    assert_array_equal(ds.time, TIMES)
    assert_allclose([ds.u.values.ravel(), ds.v.values.ravel()], [u, v])
    assert_placed(ds, scribe)


@seeds
def test_casts(scribe):
    heat, salt = scribe.values(14, 16, 8), scribe.values(34, 35, 8)
    quantities = {"temperature": (heat, {"degC": 1}), "salinity": (salt, {"psu": 1})}
    ds = open_casts(scribe.save(quantities, {"depth (m)": [1, 2, 3, 4] * 2}, TIMES[[0, 4]].repeat(4), True))
    assert_array_equal(ds.time, TIMES[[0, 4]])
    assert_allclose([ds.temperature.values.ravel(), ds.salinity.values.ravel()], [heat, salt])
    assert_placed(ds.isel(cast=0), scribe)


def grid(scribe, repeats):
    lon, lat = np.meshgrid(scribe.lon + np.arange(3) / 20, scribe.lat + np.arange(2) / 20)
    return {"lon": np.tile(lon.ravel(), repeats), "lat": np.tile(lat.ravel(), repeats)}


@seeds
def test_radar(scribe):
    u, v = scribe.values(-1, 1, 2, 12)
    ds = open_radar(scribe.save({"u": (u, SPEEDS), "v": (v, SPEEDS)}, grid(scribe, 2), TIMES[:2].repeat(6)))
    assert_array_equal(ds.time, TIMES[:2])
    assert_allclose([ds.u.values.ravel(), ds.v.values.ravel()], [u, v], atol=1e-6)
    assert_placed(ds.isel(lat=0, lon=0), scribe)


@seeds
def test_soundings(scribe):
    depth = scribe.values(1, 80, 6)
    ds = open_bathymetry(scribe.save({"depth": (depth, LENGTHS)}, grid(scribe, 1)))
    assert_allclose(ds.depth.values.ravel(), depth, rtol=1e-6)


@seeds
def test_constants(scribe):
    amplitude, phase = scribe.values(0, 2, 3), scribe.values(0, 359, 3)
    quantities = {"amplitude": (amplitude, LENGTHS), "phase": (phase, {"deg": 1, "rad": 180 / np.pi})}
    ds = open_harmonics(scribe.save(quantities, {"constituent": ["M2", "S2", "K1"]}, placed=True))
    assert_allclose([ds.amplitude[0], ds.phase[0]], [amplitude, phase])
    assert_placed(ds, scribe)
