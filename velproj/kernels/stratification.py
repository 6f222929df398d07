"""Stability and shear of a water column (Sentchev et al. 2023, Eqs. 3 and 4), with TEOS-10 through gsw."""

import gsw
import numpy as np


def cast_stability(
    depth: np.ndarray, temperature: np.ndarray, salinity: np.ndarray, lat: float, lon: float, threshold: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Potential density (kg m-3), N^2 = -(g / rho) drho/dz (s-2) and the mixed-layer depth (m) of one cast.

    depth (levels,) rises, in m; temperature is in situ, in degrees C; salinity is practical. NaN levels are
    passed over. Where the longitude is NaN, or the atlas has no value, the salt is of standard composition.
    """
    density, frequency = np.full(depth.size, np.nan), np.full(depth.size, np.nan)
    known = np.isfinite(temperature + salinity)
    if known.sum() < 3 or not np.isfinite(lat):
        return density, frequency, np.nan
    depth, temperature, salinity = depth[known], temperature[known], salinity[known]
    pressure = gsw.p_from_z(-depth, lat)
    absolute = gsw.SA_from_SP(salinity, pressure, lon, lat)
    absolute = np.where(np.isfinite(absolute), absolute, gsw.SR_from_SP(salinity))
    conservative = gsw.CT_from_t(absolute, temperature, pressure)
    between, middles = gsw.Nsquared(absolute, conservative, pressure, np.full(depth.size, lat))
    frequency[known] = np.interp(pressure, middles, between)
    density[known] = 1000 + gsw.sigma0(absolute, conservative)
    return density, frequency, mixed_layer_depth(depth, density[known], threshold)


def mixed_layer_depth(depth: np.ndarray, density: np.ndarray, threshold: float) -> float:
    """The depth at which density first exceeds the top level's by the threshold; else the last depth."""
    excess = density - density[0]
    level = int(np.argmax(excess > threshold))
    if level == 0:
        return float(depth[-1])
    return float(np.interp(threshold, excess[level - 1 : level + 1], depth[level - 1 : level + 1]))


def shear_squared(depth: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """s^2 = (du/dz)^2 + (dv/dz)^2 in s-2 at the levels of one profile, across any that are missing."""
    result = np.full(depth.size, np.nan)
    known = np.isfinite(u + v)
    if known.sum() > 1:
        result[known] = np.gradient(u[known], depth[known]) ** 2 + np.gradient(v[known], depth[known]) ** 2
    return result


def to_depths(depth: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """One profile taken linearly to other depths, across missing levels but not beyond its ends."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(wanted.size, np.nan)
    return np.interp(wanted, depth[known], values[known], left=np.nan, right=np.nan)
