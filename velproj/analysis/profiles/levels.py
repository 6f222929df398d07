"""The vertical axis of a dataset, and functions that work on whole profiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from velproj.core.errors import InputError

_DEEPEST_SEA = 11_000.0  # m


@dataclass(frozen=True)
class Levels:
    """The dimension of `z`, its depths in rising order, and the positions that put it in that order."""

    dim: str
    depth: np.ndarray
    order: np.ndarray

    @classmethod
    def of(cls, ds: xr.Dataset, purpose: str) -> "Levels":
        """The levels of a dataset. Anything that could be a depth or a height above the bed is refused."""
        if "z" not in ds.variables or ds["z"].ndim != 1 or ds["z"].dtype.kind not in "iuf":
            raise InputError(
                f"{purpose} needs a one-dimensional coordinate z, in m and negative below the surface. "
                "open_profiles and open_casts make one from depths, heights or sigma levels."
            )
        depth = 0.0 - ds["z"].values.astype(float)
        if not (np.abs(depth) < _DEEPEST_SEA).all() or np.unique(depth.round(4)).size < depth.size:
            raise InputError(
                f"{purpose} needs distinct levels in the sea, but z has missing, repeated or wild ones."
            )
        if (depth < -1e-6).any():
            raise InputError(
                f"{purpose} needs z negative below the surface, but z reaches {-depth.min():g} m. "
                "Negate depths; from heights above the bed, subtract the water depth."
            )
        order = np.argsort(depth)
        return cls(str(ds["z"].dims[0]), np.where(depth[order] < 1e-6, 0.0, depth[order]), order)

    def apply(
        self,
        function: Callable[..., Any],
        profiles: Sequence[xr.DataArray],
        scalars: Sequence[Any],
        outputs: dict[str, tuple[bool, Any]],
    ) -> xr.Dataset:
        """Lift a function of (p, levels) and (p,) float arrays, top level first, over all other dimensions.

        `outputs` says, for each result in turn, whether it has levels, and its type.
        """

        def flat(*arrays: np.ndarray) -> Any:
            columns, others = arrays[: len(profiles)], arrays[len(profiles) :]
            shape = np.broadcast_shapes(*(item.shape[:-1] for item in columns), *map(np.shape, others))
            full = (*shape, self.depth.size)
            results = function(
                *(
                    np.broadcast_to(item, full).reshape(-1, full[-1])[:, self.order].astype(float)
                    for item in columns
                ),
                *(np.broadcast_to(item, shape).astype(float).ravel() for item in others),
            )
            back = np.argsort(self.order)
            shaped = tuple(
                (np.reshape(result, full)[..., back] if has_levels else np.reshape(result, shape)).astype(
                    dtype
                )
                for result, (has_levels, dtype) in zip(results, outputs.values(), strict=True)
            )
            return shaped if len(shaped) > 1 else shaped[0]

        arrays = [*profiles, *map(xr.DataArray, scalars)]
        for position, array in enumerate(arrays):
            if (self.dim in array.dims) != (position < len(profiles)):
                verb = "must not" if self.dim in array.dims else "must"
                raise InputError(f"{array.name} {verb} vary along {self.dim}, but it is on {array.dims}.")
        # Through the variable, since chunking a DataArray would make its coordinates lazy too.
        whole = [
            item.copy(data=item.variable.chunk({self.dim: -1}).data) if item.chunks else item
            for item in profiles
        ] + arrays[len(profiles) :]
        results = xr.apply_ufunc(
            flat,
            *xr.unify_chunks(*whole),
            input_core_dims=[[self.dim]] * len(profiles) + [[]] * len(scalars),
            output_core_dims=[[self.dim] if has_levels else [] for has_levels, _ in outputs.values()],
            dask="parallelized",
            output_dtypes=[dtype for _, dtype in outputs.values()],
        )
        return xr.Dataset(dict(zip(outputs, results if len(outputs) > 1 else [results], strict=True)))
