"""Synthetic profiles, made without the product's own solver."""

import numpy as np
import xarray as xr
from scipy.linalg import solve_banded

STRESS_AT_12 = 1.2 * 1e-3 * (1.27 + (0.006 * 12 - 0.062) * 12) * 12**2


def coriolis(lat):
    return 2 * 7.2921e-5 * np.sin(np.deg2rad(lat))


def kpp(depth, layer=17.0, stress=STRESS_AT_12):
    x = np.minimum(depth / layer, 1)
    return 1e-4 + 0.4 * np.sqrt(abs(stress) / 1025) * layer * x * (1 - x) ** 2


def spiral(depth, viscosity, stress=STRESS_AT_12, lat=43.0):
    """Solves nu S'' = i f S for the stress S on a fine grid; the current is its divergence."""
    fine, step = np.linspace(0, depth[-1], 6001, retstep=True)
    bands = np.ones((3, fine.size - 2), complex)
    bands[1] = -2 - 1j * coriolis(lat) * step**2 / viscosity(fine[1:-1])
    right = np.zeros(fine.size - 2, complex)
    right[0] = -stress / 1025
    flux = np.concatenate([[stress / 1025], solve_banded((1, 1), bands, right), [0]])
    return np.interp(depth, fine[1:] - step / 2, -np.diff(flux) / step / (1j * coriolis(lat)))


def dataset(depth, current, stress=STRESS_AT_12, lat=43.0, count=12, noise=0.02, seed=0):
    errors = noise * np.random.default_rng(seed).normal(size=(2, count, depth.size))
    time = np.datetime64("2021-01-01", "ns") + np.arange(count) * np.timedelta64(1, "h")
    return xr.Dataset(
        {
            "u": (("time", "z"), current.real + errors[0]),
            "v": (("time", "z"), current.imag + errors[1]),
            "stress_x": ("time", np.full(count, np.real(stress))),
            "stress_y": ("time", np.full(count, np.imag(stress))),
        },
        {"time": time, "z": -depth, "lat": lat},
    )


DEPTH = np.arange(1, 30.6, 0.5)


def kpp_twin(**options):
    return dataset(DEPTH, spiral(DEPTH, kpp), **options)


def layer_error(viscosity, layer=17.0):
    inside = viscosity.where(viscosity["z"] >= -layer, drop=True)
    truth = kpp(-inside["z"].values, layer)
    return np.sqrt(np.mean((inside.values - truth) ** 2) / np.mean(truth**2))


def survey():
    """Profiles every 5 minutes at 2 m/s: an hour north, an hour east, and after a night another hour east."""
    ds = kpp_twin(count=36).drop_vars("lat")
    minutes = 5 * np.arange(36) + np.where(np.arange(36) > 24, 600, 0)
    track = np.cumsum([0] + [600j] * 12 + [600] * 23) / 111_000
    time = np.datetime64("2021-01-01T01", "ns") + minutes * np.timedelta64(1, "m")
    return ds.assign_coords(time=time).assign(
        lat=("time", 43 + track.imag), lon=("time", 6 + track.real / 0.73)
    )


def parabola(depth):
    return 1e-3 + 0.4 * 0.008 * depth * (1 - depth / 25)


TIDAL_DEPTH = np.arange(2.0, 24)


def tidal_twin(hours=48, stress=0.2, tide=0.5, lat=50.0, force=0.0, noise=0.01):
    """25 m of water with a steady viscosity, as a sum of exact periodic solutions on a fine grid.

    A wind veers once in 100 hours, a pressure gradient drives M2, and `force` is a steady one that changes
    sign at mid-depth.
    """
    faces, step = np.linspace(0, 25, 501, retstep=True)
    centres, seconds = faces[1:] - step / 2, 3600.0 * np.arange(hours)
    mixing = parabola(faces) / step**2
    mixing[0], mixing[-1] = 0, 1.5e-3 / step
    at_surface, m2, veering = np.eye(500)[0] / step, 2 * np.pi / 44714, -2 * np.pi / 360_000
    forces = [(rate, 0.5j * tide * (rate + coriolis(lat)) * np.ones(500)) for rate in (m2, -m2)]
    forces += [(veering, stress / 1025 * at_surface + 0j), (0, force * (1 - centres / 12.5) + 0j)]
    current = 0
    for rate, forcing in forces:
        bands = [-mixing[:-1], 1j * (rate + coriolis(lat)) + mixing[:-1] + mixing[1:], -mixing[1:]]
        shape = np.interp(TIDAL_DEPTH, centres, solve_banded((1, 1), bands, forcing))
        current = current + np.exp(1j * rate * seconds)[:, None] * shape
    wind = stress * np.exp(1j * veering * seconds)
    ds = dataset(TIDAL_DEPTH, current, lat=lat, count=hours, noise=noise)
    return ds.assign(stress_x=("time", wind.real), stress_y=("time", wind.imag), depth=25.0)
