"""Horizontal gradients from the four adjacent cells, on any grid (Marmorino et al. 2004, section 2.5).

The differences along the two grid directions, with the true offsets east and north of the cells that they
span, give two equations for d/dx and d/dy. That is exact for a linear field however the grid is turned,
sheared or ordered. The cell itself stands in for a missing neighbour. With neither neighbour in a
direction, the field is taken not to change across the other one.
"""

from typing import NamedTuple

import numpy as np

from velproj.kernels.compiled import inlined, kernel
from velproj.kernels.lanes import (
    LANES,
    Complex,
    Mask,
    copy_lanes,
    dot,
    finite,
    full_like,
    imag,
    load,
    pair,
    real,
    store,
    turn,
    where,
)


class Neighbours(NamedTuple):
    """The previous and next row, then the previous and next column, of each packed cell."""

    slot: np.ndarray  # (groups, 4, LANES): group * LANES + lane of the neighbour, or -1
    offset: np.ndarray  # (groups, 4, 2, LANES): metres east and north to it


def _work(field: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for the records of one group's neighbours, and flat views of the field and of that room."""
    around = np.empty((4, *field.shape[1:]), field.dtype)
    return around, field.reshape(-1), around.reshape(-1)


@inlined
def _gather(field: np.ndarray, slot: np.ndarray, group: int, source: np.ndarray, target: np.ndarray) -> None:
    """The record of each lane's four neighbours, NaN where it has none. The last two are from `_work`."""
    rows = 2 * field.shape[1]
    for side in range(4):
        # Most lanes' neighbours lie side by side in one group. Those move together, and the rest singly.
        middle = slot[group, side, LANES // 2]
        bulk = middle // LANES * rows * LANES + middle % LANES - LANES // 2
        if 0 <= bulk <= source.size - rows * LANES:
            for row in range(rows):
                copy_lanes(source, bulk + row * LANES, target, (side * rows + row) * LANES)
        for lane in range(LANES):
            other, other_lane = divmod(slot[group, side, lane], LANES)
            origin, place = other * rows * LANES + other_lane, side * rows * LANES + lane
            if not 0 <= other < len(field):
                for row in range(rows):
                    target[np.uintp(place + row * LANES)] = np.nan
            elif origin != bulk + lane or not 0 <= bulk <= source.size - rows * LANES:
                for row in range(rows):
                    target[np.uintp(place + row * LANES)] = source[np.uintp(origin + row * LANES)]


@inlined
def _difference(
    centre: Complex, around: np.ndarray, offset: np.ndarray, group: int, time: int, side: int
) -> tuple[Complex, Complex, Mask]:
    """The change along one grid direction, the offset that it spans, and whether it is centred."""
    behind, ahead = load(around, (side, time)), load(around, (side + 1, time))
    has_behind, has_ahead = finite(real(behind)), finite(real(ahead))
    change = where(has_ahead, ahead, centre) - where(has_behind, behind, centre)
    span = where(has_ahead, load(offset, (group, side + 1)), 0.0)
    span -= where(has_behind, load(offset, (group, side)), 0.0)
    return change, span, has_behind & has_ahead


@inlined
def _gradient(
    centre: Complex, around: np.ndarray, offset: np.ndarray, group: int, time: int
) -> tuple[Complex, Complex, Complex, Complex, Mask]:
    """d/dx and d/dy of both parts, each difference's weights (x, y), and whether both are centred."""
    rows, columns = np.intp(0), np.intp(2)  # a literal would be compiled as a type of its own
    row_change, row_span, row_centred = _difference(centre, around, offset, group, time, rows)
    column_change, column_span, column_centred = _difference(centre, around, offset, group, time, columns)
    has_row, has_column = dot(row_span, row_span) > 0.0, dot(column_span, column_span) > 0.0
    row_span = where(has_row, row_span, turn(column_span))
    column_span = where(has_column, column_span, turn(row_span))
    area = dot(turn(row_span), column_span)
    inverse = where(area == 0.0, 0.0, 1.0 / area)
    row_weight = where(has_row, turn(column_span) * -inverse, 0.0)
    column_weight = where(has_column, turn(row_span) * inverse, 0.0)
    eastward = row_change * real(row_weight) + column_change * real(column_weight)
    northward = row_change * imag(row_weight) + column_change * imag(column_weight)
    return eastward, northward, row_weight, column_weight, row_centred & column_centred


def advect(
    current: np.ndarray,
    variance: np.ndarray,
    stencil: Neighbours,
    advection: np.ndarray,
    acceleration_variance: np.ndarray,
    edge: np.ndarray,
) -> None:
    """u dw/dx + v dw/dy in m s-2, from the packed `current` in m s-1.

    Its variance is added to `acceleration_variance`, taking the neighbours' errors to be independent and as
    large as the cell's own. `edge` becomes 1 where a neighbour is missing, else 0.
    """
    _advect(current, variance, stencil, (advection, acceleration_variance, edge), _work(current))


@kernel
def _advect(
    current: np.ndarray, variance: np.ndarray, stencil: Neighbours, outputs: tuple, work: tuple
) -> None:
    advection, acceleration_variance, edge = outputs
    around, source, target = work
    for group in range(advection.shape[0]):
        _gather(current, stencil.slot, group, source, target)
        for time in range(current.shape[1]):
            at = (group, time)
            w, noise = load(current, at), load(variance, at)
            eastward, northward, row, column, centred = _gradient(w, around, stencil.offset, group, time)
            store(advection, at, eastward * real(w) + northward * imag(w))
            carried = noise * (2.0 * (dot(w, row) * dot(w, row) + dot(w, column) * dot(w, column)))
            carrying = pair(
                real(eastward) * real(eastward) * real(noise)
                + real(northward) * real(northward) * imag(noise),
                imag(eastward) * imag(eastward) * real(noise)
                + imag(northward) * imag(northward) * imag(noise),
            )
            store(acceleration_variance, at, load(acceleration_variance, at) + carried + carrying)
            store(edge, at, where(centred, 0.0, full_like(real(w), 1.0)))


def differentiate(field: np.ndarray, stencil: Neighbours, result: np.ndarray) -> None:
    """The divergence of a packed vector, per metre, and then as further parts d/dx and d/dy of its x part.

    `result` is (groups, time, 1 or 3, LANES).
    """
    _differentiate(field, stencil, result, _work(field))


@kernel
def _differentiate(field: np.ndarray, stencil: Neighbours, result: np.ndarray, work: tuple) -> None:
    around, source, target = work
    for group in range(result.shape[0]):
        _gather(field, stencil.slot, group, source, target)
        for time in range(field.shape[1]):
            centre = load(field, (group, time))
            eastward, northward, _, _, _ = _gradient(centre, around, stencil.offset, group, time)
            known = finite(real(centre))
            store(result, (group, time, 0), where(known, real(eastward) + imag(northward), np.nan))
            if result.shape[2] == 3:
                store(result, (group, time, 1), where(known, real(eastward), np.nan))
                store(result, (group, time, 2), where(known, real(northward), np.nan))
