"""Complex correlation and veering between two currents, and correlation against separation."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from velproj.analysis import streaming
from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.cut_record import CutRecord
from velproj.analysis.entry import takes_datasets
from velproj.core import geometry
from velproj.core.errors import ConfigError, InputError
from velproj.core.reduction import Reduction, Sums, stretches_of
from velproj.core.variables import describe
from velproj.core.variables.eof import CORRELATION_VARIABLES
from velproj.kernels import correlation

_PURPOSE = "Correlation"
_LEAST_SAMPLES = 3
_MOST_SEPARATIONS = 20
_BY_SEPARATION = {
    **dict.fromkeys(["correlation", "veering", "along_correlation", "across_correlation"], np.float64),
    "pairs": np.int32,
}


@dataclass(frozen=True)
class SeriesProducts(Reduction[dict[str, np.ndarray]]):
    """The complex correlation of two currents in every cell."""

    remove_mean: bool

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """Any cut would do."""
        return stretches_of(2048, len(seconds))

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The sums of a stretch, from u and v of the first current and of the second, on (time, ...)."""
        cells = values[0].shape[1:]
        series = streaming.by_cell(values, len(cells))
        sums = correlation.pair_sums(series[:, :2], series[:, 2:])
        return {"products": sums.reshape(*cells, correlation.SUMS)}

    def finalise(self, sums: Sums) -> dict[str, np.ndarray]:
        """The outputs by name, each on (...)."""
        moments = correlation.covariance(sums["products"], self.remove_mean, _LEAST_SAMPLES)
        rho, count = correlation.complex_coefficient(moments), sums["products"][..., 0]
        return {
            "correlation": np.abs(rho),
            "veering": np.angle(rho, deg=True),
            "count": count.astype(np.int32),
        }


@dataclass(frozen=True)
class PairProducts(Reduction[dict[str, np.ndarray]]):
    """The mean correlation of the pairs of cells at each direction and separation."""

    pairs: list[np.ndarray]  # for each direction and separation, the indices (2, pair) of its cells
    space: tuple[int, ...]  # the shape of the map
    axes: np.ndarray  # unit vectors along and across the coast
    least_count: int

    @property
    def count(self) -> int:
        """The number of pairs."""
        return sum(pair.shape[1] for pair in self.pairs)

    def cut(self, seconds: np.ndarray) -> list[slice]:
        """Any cut would do."""
        return stretches_of(max(256, 2_000_000 // int(np.prod(self.space))), len(seconds))

    def chunk(self, seconds: np.ndarray, *values: np.ndarray) -> Sums:
        """The sums of a stretch, from u and v on (time, ..., *space)."""
        others = values[0].shape[1 : -len(self.space)]
        maps = streaming.by_cell(values, len(others))
        series = maps.reshape(len(maps), 2, -1, len(seconds)).transpose(0, 2, 1, 3)
        has_data = np.isfinite(series).any(axis=(0, 2, 3))
        centres, partners = np.hstack(self.pairs)
        sums = np.zeros((len(maps), len(centres), correlation.SUMS))
        useful = np.flatnonzero(has_data[centres] & has_data[partners])
        for part in stretches_of(max(1, 200_000 // len(seconds) // len(maps)), len(useful)):
            some = useful[part]
            sums[:, some] = correlation.pair_sums(series[:, centres[some]], series[:, partners[some]])
        return {"products": sums.reshape(*others, *sums.shape[1:])}

    def finalise(self, sums: Sums) -> dict[str, np.ndarray]:
        """The outputs by name, each on (..., direction, separation)."""
        products, columns = sums["products"], []
        for group in np.split(products, np.cumsum([pair.shape[1] for pair in self.pairs])[:-1], axis=-2):
            moments = correlation.covariance(group, True, self.least_count)
            rho = correlation.complex_coefficient(moments)
            components = [_mean(correlation.component_coefficient(moments, axis)) for axis in self.axes]
            count = np.isfinite(rho).sum(-1).astype(np.int32)
            columns.append([_mean(np.abs(rho)), np.angle(_mean(rho), deg=True), *components, count])
        return {
            name: np.stack(column, axis=-1).reshape(*products.shape[:-2], 2, -1)
            for name, column in zip(_BY_SEPARATION, zip(*columns, strict=True), strict=True)
        }


@takes_datasets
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
        field.transpose("time", ...) for field in xr.broadcast(one["u"], one["v"], other["u"], other["v"])
    ]
    reduction, seconds = SeriesProducts(remove_mean), seconds_since_epoch(one, _PURPOSE)
    record = CutRecord(
        seconds,
        [streaming.as_dask(field.data) for field in fields],
        reduction.cut(seconds),
        cell_axes=fields[0].ndim - 1,
        sums_a_cell=correlation.SUMS,
    )
    outputs = record.reduce_cells(reduction, reduction.finalise({"products": np.zeros(correlation.SUMS)}))
    coords = {**streaming.without_time(one["u"]), **streaming.without_time(other["u"])}
    result = xr.Dataset({name: (fields[0].dims[1:], array) for name, array in outputs.items()}, coords)
    return streaming.like_input(describe(result, CORRELATION_VARIABLES), one, other)


@takes_datasets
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
    fields, seconds = streaming.in_time_order(ds[["u", "v"]], _PURPOSE)
    lat, lon = xr.broadcast(ds["lat"], ds["lon"])
    if "time" in lat.dims or not set(lat.dims) <= set(fields.dims) or (lat + lon).count() < 2:
        raise InputError(f"{_PURPOSE} against separation needs two or more cells with a fixed lat and lon.")
    bearing = np.deg2rad(coast_bearing)
    axes = np.array([[np.sin(bearing), np.cos(bearing)], [np.cos(bearing), -np.sin(bearing)]])
    separations, pairs = _pairs(lat.values.ravel(), lon.values.ravel(), axes, origin, step, max_separation)

    u, v = (field.transpose("time", ..., *lat.dims) for field in xr.broadcast(fields["u"], fields["v"]))
    others = u.dims[1 : -lat.ndim]
    reduction = PairProducts(pairs, lat.shape, axes, max(min_count, 2))
    record = CutRecord(
        seconds,
        [streaming.as_dask(u.data), streaming.as_dask(v.data)],
        reduction.cut(seconds),
        cell_axes=len(others),
        sums_a_cell=reduction.count * correlation.SUMS,
    )
    example = {name: np.zeros((2, len(separations)), dtype) for name, dtype in _BY_SEPARATION.items()}
    outputs, dims = record.reduce_cells(reduction, example), (*others, "direction", "separation")
    coords = {name: coord.variable for name, coord in u.coords.items() if set(coord.dims) <= set(others)}
    result = xr.Dataset({name: (dims, array) for name, array in outputs.items()}, coords)
    result = result.assign_coords(direction=["along", "across"], separation=separations)
    return streaming.like_input(describe(result, CORRELATION_VARIABLES), fields)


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


def _mean(values: np.ndarray) -> np.ndarray:
    count = np.isfinite(values).sum(axis=-1)
    return np.nansum(values, axis=-1) * (1 / np.where(count, count, np.nan))
