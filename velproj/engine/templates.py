"""Templates for a group's layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from numpy.typing import DTypeLike

from velproj.store.arrays import placeholder


def with_placeholders(
    known: xr.Dataset, variables: Mapping[str, tuple[Sequence[str], DTypeLike]]
) -> xr.Dataset:
    """What is known before any block runs, and variables of these dimensions and types for blocks to fill."""
    return known.assign({name: placeholder(known.sizes, *kind) for name, kind in variables.items()})


def template_like(example: xr.Dataset, coords: Mapping[Any, Any]) -> xr.Dataset:
    """The template of results that are like a small example, but lie on these coordinates."""
    frame = xr.Dataset(coords=coords)
    sizes = {**example.sizes, **frame.sizes}
    kept, filled = {}, {}
    for name, variable in example.variables.items():
        if name in frame.coords:
            frame[name].attrs = frame[name].attrs or variable.attrs
        elif name in example.coords and frame.sizes.keys().isdisjoint(variable.dims):
            kept[name] = variable
        else:
            filled[name] = placeholder(sizes, list(map(str, variable.dims)), variable.dtype)
            filled[name].attrs = variable.attrs
    template = xr.Dataset(filled, {**frame.coords.variables, **kept}, example.attrs)
    return template.set_coords(list(example.coords))
