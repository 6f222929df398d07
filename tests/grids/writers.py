"""Synthetic radar files in each producer's layout, all of one known current."""

import numpy as np
import pyproj
import scipy.io
import xarray as xr

from velproj.readers.files import find_files
from velproj.readers.radar import scan_file
from velproj.settings.radar import RadarSettings

START = np.datetime64("2021-03-01T00:00:00")
HOUR = np.timedelta64(3600, "s")
LAT = 36 + 0.054 * np.arange(7)
LON = -75.5 + 0.067 * np.arange(9)
EARTH = pyproj.Geod(ellps="WGS84")


def current(hours, lat, lon):
    """u and v in m/s, different at every time and place."""
    east, north = np.sin(np.deg2rad(lon) * 180), np.cos(np.deg2rad(lat) * 180)
    return 0.4 * east + 0.2 * north + 0.1 * np.sin(hours), 0.3 * north - 0.1 * east + 0.1 * np.cos(hours)


def assert_current(ds, count=None, atol=2e-4):
    """Every vector is the known current at its own time and place."""
    expected = current((ds.time - START) / HOUR, ds.lat, ds.lon)
    for name, truth in zip("uv", expected, strict=True):
        assert float(abs(ds[name] - truth).max()) < atol
    assert int(ds.u.count()) == (ds.u.size if count is None else count)


def totals(hours=(0,), lat=LAT, lon=LON):
    """A plain CF dataset, on axes or on 2-D positions."""
    hours = np.asarray(hours)
    dims = ("lat", "lon") if np.ndim(lat) == 1 else ("i", "j")
    north, east = np.meshgrid(lat, lon, indexing="ij") if np.ndim(lat) == 1 else (lat, lon)
    u, v = current(hours[:, None, None], north, east)
    ds = xr.Dataset(
        {"u": (("time", *dims), u, {"units": "m s-1"}), "v": (("time", *dims), v, {"units": "m s-1"})}
    )
    ds["time"] = START + np.rint(hours * 3600).astype("timedelta64[s]")
    return ds.assign(lat=lat, lon=lon) if np.ndim(lat) == 1 else ds.assign(lat=(dims, lat), lon=(dims, lon))


def save(ds, path, **options):
    ds.to_netcdf(path, **options)
    return path


def plane_grid(origin=(-75.0, 36.0), shape=(12, 15), spacing=(3000, 3000), turn=0.0):
    """Latitude and longitude of a lattice in metres about an origin, turned clockwise, as CODAR's is."""
    north, east = np.meshgrid(
        *(step * (np.arange(size) - 3) for size, step in zip(shape, spacing, strict=True)), indexing="ij"
    )
    bearing = np.rad2deg(np.arctan2(east, north)) + turn
    lon, lat, _ = EARTH.fwd(
        np.full(shape, origin[0]), np.full(shape, origin[1]), bearing, np.hypot(east, north)
    )
    return lat, lon


def stamp(hour):
    return (START + np.timedelta64(round(hour * 3600), "s")).item()


def write_codar(
    path, hour, lat, lon, *, origin=(-75.0, 36.0), spacing=3, turn=0.0, zone=0, extra=None, header=""
):
    lat, lon = np.ravel(lat), np.ravel(lon)
    u, v = current(hour, lat, lon)
    columns = {"VELV": 100 * v, "LOND": lon, "LATD": lat, "VELU": 100 * u, **(extra or {})}
    rows = "".join(
        "  " + " ".join(f"{value:13.7f}" for value in row) + "\n"
        for row in zip(*columns.values(), strict=True)
    )
    path.write_text(
        f'%CTF: 1.00\n%FileType: LLUV tots "CurrentMap"\n'
        f"%TimeStamp: {stamp(hour + zone):%Y %m %d  %H %M %S}\n"
        f'%TimeZone: "Z1" {zone:+.3f} 0\n%Origin: {origin[1]:.7f} {origin[0]:.7f}\n{header}'
        f"%GridAxisOrientation: {turn} True\n%GridSpacing: {spacing:.3f} km\n%TableType: LLUV TOT4\n"
        f"%TableColumnTypes: {' '.join(columns)}\n%TableRows: {len(lat)}\n%TableStart:\n%% V "
        f"comp\n{rows}%TableEnd:\n"
        '%TableType: MRGS src3\n%TableColumnTypes: SNDX SITE\n%TableRows: 1\n%TableStart: 2\n%  1 "AAAA"\n'
        "%TableEnd: 2\n%End:\n"
    )
    return path


def write_wera(path, hour):
    """A grid of 1 minute of latitude about 60 N, where a minute of longitude is half as long."""
    ix, iy = (index.ravel() for index in np.meshgrid(np.arange(2, 7), np.arange(3, 7)))
    u, v = current(hour, 60 + 1 / 6 - (iy - 1) / 60, 5 + (ix - 1) / 30)
    rows = "".join(
        f"{row[0]:4} {row[1]:3} {row[2]:8.4f} {row[3]:8.4f}   0    0.050    0.027\n"
        for row in zip(ix, iy, u, v, strict=True)
    )
    path.write_text(
        f"   1\n {stamp(hour):%d-%b-%Y %H:%M} UTC  North Pier   60.00000 North  5.00000 East   WERA\n\n"
        f"  LAT(1,1)   LON(1,1)  DGT[km]   NX   NY\n {'-' * 39}\n  60.16667    5.00000    1.852   21   21\n\n"
        f"     {len(ix)}\n  IX  IY   U[m/s]   V[m/s]  KL Acc_U[m/s] Acc_V[m/s]\n {'-' * 51}\n{rows}"
    )
    return path


def tuv_struct(hours, lat, lon):
    lat, lon, hours = np.ravel(lat), np.ravel(lon), np.asarray(hours)
    u, v = current(hours, lat[:, None], lon[:, None])
    return {
        "TimeStamp": stamp(0).toordinal() + 366 + hours[None] / 24,
        "TimeZone": "GMT",
        "LonLat": np.column_stack([lon, lat]),
        "Depth": np.zeros((len(lat), 1)),
        "U": 100 * u,
        "V": 100 * v,
        "UUnits": "cm/s",
        "VUnits": "cm/s",
    }


def write_hfrprogs(path, hours, lat, lon, **more):
    scipy.io.savemat(path, {"TUV": tuv_struct(hours, lat, lon) | more}, do_compression=True)
    return path


def write_erddap(path, hours, lat=LAT, lon=LON):
    lines = ["time,latitude,longitude,water_u,water_v,hdop", "UTC,degrees_north,degrees_east,m s-1,m s-1,"]
    for hour in hours:
        for north in lat:
            for east in lon:
                u, v = current(hour, north, east)
                lines.append(f"{stamp(hour).isoformat()}Z,{north:.5f},{east:.5f},{u:.5f},{v:.5f},0.5")
    path.write_text("\n".join(lines) + "\n")
    return path


def scanned(url, **keys):
    settings = RadarSettings(url=url, **keys)
    return {file: scan_file(file, settings) for file in find_files(settings.url)}, settings
