"""The stratification of a water column in equal layers, from profiles at any resolution."""

import gsw
import numpy as np

from velproj.core.constants import GRAVITY
from velproj.kernels.compiled import internal, kernel

LAYERS = 24
LEAST_COVER = 0.5  # of the water depth, that a profile must span

_ROUNDING = 1e-6
_LATITUDE = 45.0  # for pressure from depth, which is then right to 0.3%


def potential_density(
    depth: np.ndarray,
    temperature: np.ndarray,
    salinity: np.ndarray,
    temperature_kind: str = "in_situ",
    salinity_kind: str = "practical",
) -> np.ndarray:
    """Density at surface pressure in kg m-3, by TEOS-10, from depth (m), degrees C and salinity.

    The temperature is "in_situ", "potential" or "conservative", and the salinity "practical" or "absolute".
    Salt is of standard composition: its anomaly hardly varies down a coastal column.
    """
    absolute = salinity if salinity_kind == "absolute" else gsw.SR_from_SP(salinity)
    if temperature_kind == "in_situ":
        temperature = gsw.CT_from_t(absolute, temperature, gsw.p_from_z(-np.maximum(depth, 0), _LATITUDE))
    elif temperature_kind == "potential":
        temperature = gsw.CT_from_pt(absolute, temperature)
    return 1000 + gsw.sigma0(absolute, temperature)


def layer_frequency(depth: np.ndarray, density: np.ndarray, water_depth: np.ndarray) -> np.ndarray:
    """N^2 = -(g / rho) drho/dz in s-2, as its mean over each of LAYERS equal layers, the top one first.

    depth (m, positive down, in any order) and potential density are (..., levels), water_depth is (...), and
    the result is float32 (..., LAYERS). Density is linear between valid levels and constant beyond them.
    Unstable parts are first mixed. A profile that spans less than LEAST_COVER of the column gives NaN.
    """
    depth, density, bed = np.broadcast_arrays(depth, density, np.asarray(water_depth)[..., None])
    shape, levels = density.shape[:-1], density.shape[-1]
    result = np.full((int(np.prod(shape)), LAYERS), np.nan, np.float32)
    if levels > 1:
        order = np.argsort(depth, axis=-1, kind="stable")
        depth, density = (
            np.array(np.take_along_axis(item, order, -1).reshape(-1, levels), float, order="C")
            for item in (depth, density)
        )
        _fill_layers(depth, density, np.array(bed[..., 0], float).ravel(), np.empty((5, levels)), result)
    return result.reshape(*shape, LAYERS)


@kernel
def _fill_layers(
    depths: np.ndarray, densities: np.ndarray, beds: np.ndarray, work: np.ndarray, result: np.ndarray
) -> None:
    depth, heaviness = work[0], work[1]  # heaviness is minus the buoyancy
    for column in range(beds.size):
        bed, count = beds[column], 0
        for level in range(depths.shape[1]):
            if np.isfinite(depths[column, level] + densities[column, level]):
                depth[count] = depths[column, level]
                heaviness[count] = GRAVITY * np.log(densities[column, level] / 1000)
                count += 1
                if depth[count - 1] >= bed:  # deeper water is not in this column
                    break
        if count < 2 or not bed > 0:
            continue
        if min(depth[count - 1], bed) - max(depth[0], 0.0) < (LEAST_COVER - _ROUNDING) * bed:
            continue
        _mix_inversions(depth[:count], heaviness, work[2], work[3], work[4])
        below, above = 0, 0.0
        for face in range(LAYERS + 1):
            here = bed * face / LAYERS
            while below < count and depth[below] <= here:
                below += 1
            value = heaviness[max(below - 1, 0)]
            if 0 < below < count:
                share = (here - depth[below - 1]) / (depth[below] - depth[below - 1])
                value += share * (heaviness[below] - value)
            if face:
                result[column, face - 1] = max(value - above, 0.0) * LAYERS / bed
            above = value


@internal
def _mix_inversions(
    depth: np.ndarray, values: np.ndarray, means: np.ndarray, weights: np.ndarray, ends: np.ndarray
) -> None:
    """Make the values rise with depth, by pooling neighbours that do not (convective adjustment).

    Sorting would turn an inversion into as much stable stratification.
    """
    pools, last = 0, depth.size - 1
    for level in range(depth.size):
        mean = values[level]
        weight = max(depth[min(level + 1, last)] - depth[max(level - 1, 0)], _ROUNDING)
        while pools and means[pools - 1] > mean:
            pools -= 1
            mean += (means[pools] - mean) * weights[pools] / (weights[pools] + weight)
            weight += weights[pools]
        means[pools], weights[pools], ends[pools] = mean, weight, level
        pools += 1
    pool = 0
    for level in range(depth.size):
        if level > ends[pool]:
            pool += 1
        values[level] = means[pool]
