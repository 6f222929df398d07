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
