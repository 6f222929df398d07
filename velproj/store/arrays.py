"""How an xarray variable becomes a Zarr array: its type, fill value, codecs and attributes."""

import functools
import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from numpy.typing import DTypeLike
from zarr.codecs import BloscCodec
from zarr.core.buffer import default_buffer_prototype

from velproj.store.manifest import Node
from velproj.store.shards import Shape

TIME_UNITS = "seconds since 1970-01-01 00:00:00"
_NOT_A_TIME = np.iinfo(np.int64).min  # the bits of NumPy's NaT
# The same for every axis, so that a reader who holds older metadata can still decode a longer axis.
_AXIS_CHUNK = 16384


def placeholder(sizes: Mapping[Any, int], dims: Sequence[str], dtype: DTypeLike = "float32") -> xr.Variable:
    """A variable for a template, which blocks will fill. It takes no memory."""
    shape = tuple(sizes[dim] for dim in dims)
    return xr.Variable(tuple(dims), _unfilled(shape, np.dtype(dtype)))


@functools.lru_cache(maxsize=64)
def _unfilled(shape: Shape, dtype: np.dtype) -> dask.array.Array:
    return dask.array.empty(shape, dtype=dtype, chunks=-1)


def is_placeholder(variable: xr.Variable) -> bool:
    """Whether a template leaves this variable to the blocks."""
    return isinstance(variable.data, dask.array.Array)


def stored_dtype(dtype: Any) -> np.dtype:
    """Times are int64 seconds, truth values int8, and text is UTF-8 of any length."""
    if dtype.kind in "OUST":
        return np.dtypes.StringDType()
    return np.dtype({"M": "int64", "b": "int8"}.get(dtype.kind, dtype))


def encode(values: np.ndarray) -> np.ndarray:
    """Values as they are stored."""
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    return values.astype(stored_dtype(values.dtype), copy=False)


def decode(values: np.ndarray, node: Node) -> xr.Variable:
    """Stored values as the variable that xarray would make of them."""
    attrs = {key: value for key, value in node["attributes"].items() if key != "coordinates"}
    if attrs.get("units") == TIME_UNITS:
        values = values.astype("datetime64[s]").astype("datetime64[ns]")
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    elif values.dtype.kind == "T":
        values = values.astype(object)
    return xr.Variable(node.get("dimension_names", ()), values, attrs)


def plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes with NumPy's types turned into JSON's."""
    return json.loads(json.dumps(dict(attrs), default=lambda value: np.asarray(value).tolist()))


def array_nodes(
    template: xr.Dataset, chunks: Mapping[str, int], shards: Mapping[str, int] | None
) -> dict[str, Node]:
    """The zarr.json of each variable. A dimension that `chunks` does not name is one chunk."""
    coords = dict(template.coords.variables)
    auxiliary = {name: coord for name, coord in coords.items() if name not in template.dims}
    return {
        str(name): _array_node(variable, {} if name in coords else auxiliary, chunks, shards)
        for name, variable in template.variables.items()
    }


def _array_node(
    variable: xr.Variable,
    coords: Mapping[Hashable, xr.Variable],
    chunks: Mapping[str, int],
    shards: Mapping[str, int] | None,
) -> Node:
    dims = tuple(map(str, variable.dims))
    dtype = stored_dtype(variable.dtype)
    attrs = plain_attrs(variable.attrs)
    fill_value: Any = {"f": np.nan, "T": ""}.get(dtype.kind, 0)
    if variable.dtype.kind == "M":
        attrs |= {
            "units": TIME_UNITS,
            "calendar": "proleptic_gregorian",
            "units_metadata": "leap_seconds: none",
        }
        fill_value = _NOT_A_TIME
    if others := [str(name) for name, coord in coords.items() if set(coord.dims) <= set(dims)]:
        attrs |= {"coordinates": " ".join(sorted(others))}

    chunk_shape = tuple(chunks.get(dim, max(size, 1)) for dim, size in zip(dims, variable.shape, strict=True))
    shard_shape = None
    if len(dims) == 1 and not is_placeholder(variable):
        chunk_shape = (_AXIS_CHUNK,)
    elif shards is not None and dims:
        # A shard spans every dimension that `shards` does not name, in whole chunks.
        shard_shape = tuple(
            -(-shards.get(dim, max(size, 1)) // chunk) * chunk
            for dim, size, chunk in zip(dims, variable.shape, chunk_shape, strict=True)
        )
    shard_shape = None if shard_shape == chunk_shape else shard_shape
    node = json.loads(_metadata(variable.shape, dims, dtype, chunk_shape, shard_shape, fill_value))
    return node | {"attributes": attrs}


@functools.lru_cache(maxsize=64)  # a climatology has hundreds of arrays of a few kinds
def _metadata(
    shape: Shape, dims: tuple[str, ...], dtype: np.dtype, chunks: Shape, shards: Shape | None, fill_value: Any
) -> bytes:
    array = zarr.create_array(
        {},
        shape=shape,
        dtype=dtype,
        chunks=chunks,
        shards=shards,
        compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
        fill_value=fill_value,
        dimension_names=dims,
    )
    return array.metadata.to_buffer_dict(default_buffer_prototype())["zarr.json"].to_bytes()
