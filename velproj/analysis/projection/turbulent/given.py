"""A stratification that the user gives, as the background of the columns."""

from collections.abc import Mapping

import numpy as np

from velproj.analysis.projection import methods
from velproj.analysis.projection.cells import PackedCells
from velproj.analysis.projection.turbulent.pieces import PROFILE_FIELD, day_numbers
from velproj.kernels.lanes import LANES
from velproj.kernels.layers import LAYERS
from velproj.settings.projection import ProjectionSettings


def squared_frequencies(
    cells: PackedCells,
    inputs: Mapping[str, np.ndarray],
    time: np.ndarray,
    depth: np.ndarray,
    settings: ProjectionSettings,
) -> np.ndarray:
    """N^2 on (groups, days or 1, LAYERS, LANES), or NaN. Profiles come before `buoyancy_frequency`.

    `depth` is the mean depth, on (groups, LANES).
    """
    day = day_numbers(time)
    mornings = np.searchsorted(day, np.arange(day[-1] + 1))
    frequency, mixed_depth = (
        values[:, mornings if values.shape[1] > 1 else [0], None]
        for values in (
            methods.supplied(cells, inputs, name, time, getattr(settings, name))
            for name in ("buoyancy_frequency", "mixed_layer_depth")
        )
    )
    mixed = (mixed_depth / depth[:, None, None] * LAYERS - np.arange(LAYERS)[:, None]).clip(0, 1)
    below = np.where(np.isnan(frequency), methods.PYCNOCLINE_FREQUENCY, frequency)
    squared = np.where(np.isnan(mixed), frequency**2, (1 - mixed) * below**2)
    if PROFILE_FIELD in inputs:
        profiles = cells.pack(inputs[PROFILE_FIELD])
        profiles = profiles.reshape(len(profiles), profiles.shape[1] // LAYERS, LAYERS, LANES)
        squared = np.where(np.isnan(profiles), squared, profiles)
    return squared.astype(cells.dtype)


def buoyancy(squared: np.ndarray, depth: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The buoyancy at these fractions of the depth, in place of the layers. Its depth mean is about zero."""
    bottoms = -np.cumsum(squared, axis=2)
    layer, share = np.divmod(centres * LAYERS, 1)
    layer = layer.astype(int)
    values = bottoms[:, :, layer] + squared[:, :, layer] * (1 - share)[:, None] - bottoms[:, :, -1:] / 2
    return np.ascontiguousarray(values * depth[:, None, None] / LAYERS, squared.dtype)
