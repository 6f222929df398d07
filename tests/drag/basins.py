"""Straight channels that may face any way, in metres along and across."""

import numpy as np
import xarray as xr

from velproj.analysis.drag import build_estuary

METRES_PER_DEGREE = 6_371_000 * np.pi / 180
M2 = 1.405189e-4


class Channel:
    def __init__(self, length=60e3, width=6e3, depth=10.0, bearing=90.0, cell=2000.0, lat=0.0, lon=10.0):
        self.length, self.width, self.depth, self.cell = length, width, depth, cell
        self.lat, self.lon = lat, lon
        self.sine, self.cosine = np.sin(np.deg2rad(bearing)), np.cos(np.deg2rad(bearing))
        self.per_lon = METRES_PER_DEGREE * np.cos(np.deg2rad(lat))

    def place(self, along, across=0.0):
        east, north = along * self.sine + across * self.cosine, along * self.cosine - across * self.sine
        return [self.lon + east / self.per_lon, self.lat + north / METRES_PER_DEGREE]

    def bed(self, lat, lon):
        east, north = (lon - self.lon) * self.per_lon, (lat - self.lat) * METRES_PER_DEGREE
        along, across = east * self.sine + north * self.cosine, east * self.cosine - north * self.sine
        depth = self.depth(along, across) if callable(self.depth) else self.depth
        return np.where((np.abs(across) < self.width / 2) & (along < self.length), depth, -1.0)

    def grid(self, **changes):
        """The mouth line runs through the centres of cells."""
        reach = self.width / 2 + 1.5 * self.cell
        corners = np.array(
            [
                self.place(along, across)
                for along in (-reach, self.length + reach)
                for across in (-reach, reach)
            ]
        )
        steps, origin = (
            self.cell / np.array([self.per_lon, METRES_PER_DEGREE]),
            np.array([self.lon, self.lat]),
        )
        low = origin + (np.floor((corners.min(axis=0) - origin) / steps) - 0.5) * steps
        options = {
            "bbox": [*low, *corners.max(axis=0)],
            "resolution": 60 * steps,
            "mouth": [self.place(1.0, side * (self.width / 2 + self.cell / 2)) for side in (-1, 1)],
            "inside": self.place(self.length / 2),
        }
        return build_estuary(self.bed, **(options | changes))

    def stations(self, along, across=0.0):
        lon, lat = self.place(*np.broadcast_arrays(np.asarray(along, float), across))
        return xr.Dataset(
            coords={
                "station": [f"g{index}" for index in range(lat.size)],
                "lat": ("station", lat),
                "lon": ("station", lon),
            }
        )


def hourly(values):
    time = np.datetime64("2021-01-01", "ns") + np.arange(len(values)) * np.timedelta64(1, "h")
    return xr.DataArray(np.asarray(values, float), {"time": time})


def tide(days, amplitude):
    return hourly(amplitude * np.cos(M2 * 3600 * np.arange(24 * days + 1)))


def steady_wind(like, east=0.0, north=0.0):
    return xr.Dataset({"stress_x": 0 * like + east, "stress_y": 0 * like + north})


def m2_of(level, hours=50):
    """The complex amplitude in the last hours, as in Re(a e^(i w t))."""
    angle = M2 * 3600 * np.arange(level.sizes["time"])[-hours:]
    design = np.stack([np.cos(angle), -np.sin(angle), np.ones(hours)], axis=1)
    real, imaginary, _ = np.linalg.lstsq(design, level.values[-hours:])[0]
    return real + 1j * imaginary
