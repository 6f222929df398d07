"""Complex correlation and veering between two currents, and correlation against separation."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from velproj.analysis import streaming
from velproj.analysis.checks import require
from velproj.core import geometry
from velproj.core.errors import ConfigError, InputError
from velproj.core.variables import describe
from velproj.core.variables.eof import CORRELATION_VARIABLES
from velproj.kernels import correlation

_PURPOSE = "Correlation"
_LEAST_SAMPLES = 3
_MOST_SEPARATIONS = 20


def complex_correlation(first: xr.Dataset, second: xr.Dataset, *, remove_mean: bool = False) -> xr.Dataset:
    """The complex correlation of two currents over their common times (Kundu et al. 1981, Eq. 4.5).

    Each has `u` and `v` on `time`; their other dimensions broadcast, so one level can be set against a whole
    profile. As in the paper's equation the means stay in, unless `remove_mean` is true.

    Returns `correlation` (0 to 1), `veering` (the mean angle of the second from the first, in degrees
    anticlockwise) and `count`.
    """
    ordered = []
    for ds in (first, second):
        require(ds, ["u", "v"], _PURPOSE)
        ordered.append(streaming.in_time_order(ds[["u", "v"]], _PURPOSE)[0])
    try:
        one, other = xr.align(*ordered, join="inner")
    except ValueError as error:
        raise InputError(f"{_PURPOSE} cannot match the two currents' coordinates: {error}") from None
    for dim, size in {**one.sizes, **other.sizes}.items():
        if not size:
            raise InputError(
                f"The two currents have no {dim} in common. Interpolate one to the other's first."
            )
    fields = [
        field.transpose(..., "time") for field in xr.broadcast(one["u"], one["v"], other["u"], other["v"])
    ]
    sums = streaming.sum_over_time(
        _series_sums,
        [streaming.as_dask(field) for field in fields],
        [(stretch, None) for stretch in _stretches(one.sizes["time"], 2048)],
        correlation.SUMS,
    )
    rho = sums.map_blocks(_coefficient, remove_mean, drop_axis=sums.ndim - 1, dtype=complex)
    dims = fields[0].dims[:-1]
    coords = {**streaming.without_time(one["u"]), **streaming.without_time(other["u"])}
    result = xr.Dataset(
        {
            "correlation": (dims, abs(rho)),
            "veering": (dims, np.angle(rho, deg=True)),
            "count": (dims, sums[..., 0].astype(np.int32)),
        },
        coords,
    )
    return streaming.like_input(describe(result, CORRELATION_VARIABLES), one, other)


def correlation_by_separation(
    ds: xr.Dataset,
    *,
    coast_bearing: float,
    origin: tuple[float, float] | None = None,
    step: float | None = None,
    max_separation: float | None = None,
    min_count: int = 10,
) -> xr.Dataset:
    """Correlation against distance along and across the coast (Kundu et al. 1981, Fig. 4).

    Args:
        ds: `u` and `v` on `time`, with `lat` and `lon` on a grid or at stations.
        coast_bearing: The direction in which the coast runs, in degrees clockwise from north. Across is to
            the right of it.
        origin: (lon, lat) of a centre with which other cells are paired, as in the paper. By default every
            cell is a centre, and the correlations are averaged.
        step, max_separation: In m. By default the spacing of the cells, and at most 20 steps.
        min_count: The common samples that a pair of cells needs.

    Returns:
        On (direction, separation), with each series' mean removed: the complex `correlation` and its
        `veering`, the correlations of the along-coast and cross-coast components, and the number of `pairs`.
    """
    require(ds, ["u", "v", "lat", "lon"], _PURPOSE)
    fields, _ = streaming.in_time_order(ds[["u", "v"]], _PURPOSE)
    lat, lon = xr.broadcast(ds["lat"], ds["lon"])
    if "time" in lat.dims or not set(lat.dims) <= set(fields.dims) or (lat + lon).count() < 2:
        raise InputError(f"{_PURPOSE} against separation needs two or more cells with a fixed lat and lon.")
    bearing = np.deg2rad(coast_bearing)
    axes = np.array([[np.sin(bearing), np.cos(bearing)], [np.cos(bearing), -np.sin(bearing)]])
    separations, pairs = _pairs(lat.values.ravel(), lon.values.ravel(), axes, origin, step, max_separation)

    u, v = (field.transpose(..., *lat.dims, "time") for field in xr.broadcast(fields["u"], fields["v"]))
    sums = streaming.sum_over_time(
        partial(_separation_sums, pairs),
        [streaming.as_dask(u), streaming.as_dask(v)],
        [(stretch, None) for stretch in _stretches(u.sizes["time"], max(256, 2_000_000 // lat.size))],
        sum(pair.shape[1] for pair in pairs) * correlation.SUMS,
        whole_axes=lat.ndim,
    )
    others = u.dims[: -1 - lat.ndim]
    names = ["correlation", "veering", "along_correlation", "across_correlation", "pairs"]
    averages = xr.apply_ufunc(
        partial(_averages, sizes=[pair.shape[1] for pair in pairs], axes=axes, least=max(min_count, 2)),
        xr.Variable((*others, "sum"), sums),
        input_core_dims=[["sum"]],
        output_core_dims=[["direction", "separation"]] * len(names),
        dask="parallelized",
        output_dtypes=[float] * 4 + [np.int32],
        dask_gufunc_kwargs={"output_sizes": {"direction": 2, "separation": len(separations)}},
    )
    coords = {name: coord.variable for name, coord in u.coords.items() if set(coord.dims) <= set(others)}
    result = xr.Dataset(dict(zip(names, averages, strict=True)), coords)
    result = result.assign_coords(direction=["along", "across"], separation=separations)
    return streaming.like_input(describe(result, CORRELATION_VARIABLES), fields)


def _stretches(steps: int, length: int) -> list[slice]:
    return [slice(first, min(first + length, steps)) for first in range(0, steps, length)]


def _series_sums(_: None, values: np.ndarray) -> np.ndarray:
    return correlation.pair_sums(values[:, :2], values[:, 2:])


def _coefficient(sums: np.ndarray, remove_mean: bool) -> np.ndarray:
    return correlation.complex_coefficient(correlation.covariance(sums, remove_mean, _LEAST_SAMPLES))


def _pairs(
    lat: np.ndarray,
    lon: np.ndarray,
    axes: np.ndarray,
    origin: tuple[float, float] | None,
    step: float | None,
    max_separation: float | None,
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The separations, and for each direction and separation the indices (2, pair) of its cells."""
    placed = np.flatnonzero(np.isfinite(lat + lon))
    lat, lon = lat[placed].astype(float), lon[placed].astype(float)
    middle = len(lat) // 2
    points = np.column_stack(geometry.offset(lat[middle], lon[middle], lat, lon))
    tree = KDTree(points)
    spacing = float(np.median(tree.query(points, k=2)[0][:, 1]))
    step = spacing if step is None else step
    if not step > 0 or not (max_separation is None or max_separation >= step):
        raise ConfigError(f"step = {step:g} m must be positive, and no more than max_separation.")
    extent = np.ptp(points @ axes.T, axis=0).max()
    reach = min(extent + step / 2, _MOST_SEPARATIONS * step if max_separation is None else max_separation)
    separations = step * np.arange(int(reach / step + 1e-9) + 1)

    centres, signs = np.arange(len(lat)), [1]
    if origin is not None:
        away = geometry.distance(origin[1], origin[0], lat, lon)
        if away.min() > 2 * max(spacing, step):
            raise ConfigError(
                f"origin = {origin} is {away.min() / 1e3:.0f} km from any cell. Give (lon, lat)."
            )
        centres, signs = np.array([away.argmin()]), [1, -1]
    pairs = []
    for axis in axes:
        for separation in separations:
            found = []
            for sign in signs if separation else [1]:
                miss, partners = tree.query(points[centres] + sign * separation * axis)
                # Half a cell's diagonal: further than that, the place is outside the grid.
                good = (miss <= 0.71 * spacing) & ((partners != centres) | (separation == 0))
                found.append(np.array([centres[good], partners[good]])[::sign])
            pairs.append(placed[np.hstack(found)])
    return separations, pairs


def _separation_sums(pairs: list[np.ndarray], _: None, values: np.ndarray) -> np.ndarray:
    """`values` is (other, component, *space, time)."""
    series = values.reshape(len(values), 2, -1, values.shape[-1]).transpose(0, 2, 1, 3)
    has_data = np.isfinite(series).any(axis=(0, 2, 3))
    centres, partners = np.hstack(pairs)
    sums = np.zeros((len(values), len(centres), correlation.SUMS))
    useful = np.flatnonzero(has_data[centres] & has_data[partners])
    for stretch in _stretches(len(useful), max(1, 200_000 // values.shape[-1] // len(values))):
        some = useful[stretch]
        sums[:, some] = correlation.pair_sums(series[:, centres[some]], series[:, partners[some]])
    return sums.reshape(len(values), -1)


def _averages(sums: np.ndarray, sizes: list[int], axes: np.ndarray, least: int) -> tuple[np.ndarray, ...]:
    columns = []
    for group in np.split(
        sums.reshape(*sums.shape[:-1], -1, correlation.SUMS), np.cumsum(sizes)[:-1], axis=-2
    ):
        moments = correlation.covariance(group, True, least)
        rho = correlation.complex_coefficient(moments)
        components = [_mean(correlation.component_coefficient(moments, axis)) for axis in axes]
        columns.append(
            [_mean(np.abs(rho)), np.angle(_mean(rho), deg=True), *components, np.isfinite(rho).sum(-1)]
        )
    tables = [
        np.stack(column, axis=-1).reshape(*sums.shape[:-1], 2, -1) for column in zip(*columns, strict=True)
    ]
    return *tables[:-1], tables[-1].astype(np.int32)


def _mean(values: np.ndarray) -> np.ndarray:
    count = np.isfinite(values).sum(axis=-1)
    return np.nansum(values, axis=-1) * (1 / np.where(count, count, np.nan))
