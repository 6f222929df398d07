"""The equations of the sea-surface fit as links between grid cells, and the order of elimination."""

from typing import NamedTuple

import numpy as np

from velproj.core.geometry import offset

# Centred differences join only every second cell, which leaves four constants free in each patch. Adjacent
# pairs with this relative weight fix those constants, and are too weak to move anything else.
_TIE_WEIGHT = 1e-8


class SlopeEquations(NamedTuple):
    """The cells that have data in any map, in raster order, and the equations among them.

    Each link says: eta[head] - eta[tail] = (mean of the slopes at its two sources) . (east, north).
    """

    cells: np.ndarray  # (cells,) index in the flattened grid
    nodes: np.ndarray  # (cells,) place in the order of elimination
    neighbours: np.ndarray  # (cells, 4) next column, previous column, next row, previous row; else itself
    steps: np.ndarray  # (cells, 4, 2) metres east and north to those neighbours
    links: np.ndarray  # (links, 4) tail, head and the two sources
    spans: np.ndarray  # (links, 3) metres east and north from tail to head, and relative weight


def dissection_key(row: np.ndarray, column: np.ndarray, shape: tuple[int, int], width: int) -> np.ndarray:
    """A key that sorts cells by nested dissection, with separators `width` cells wide.

    The separators are diagonals, which on a five-point stencil need fewer cells to enclose an area than rows
    and columns do. They depend on the grid's shape alone, so that the order of any two cells is always the
    same.
    """
    levels = (sum(shape) // width + 2).bit_length()
    half = 1 << (levels - 1)
    # In base 3, each cut gives one digit: 0 or 1 for the two sides, and 2 for the separator, which goes last.
    position = np.arange(2 * half)[:, None]
    bits = np.arange(levels)
    lowest = position & -position
    digits = np.where(lowest == 1 << bits, 2, position >> bits & 1)
    table = digits @ 9**bits
    row, column = row - shape[0] // 2, column - shape[1] // 2
    across, along = (row + column) // width + half, (row - column) // width + half
    # A separator is not cut further, so its cells drop the digits below its own.
    unit = 9 ** np.log2(np.maximum(lowest[:, 0], 1)).astype(np.int64)
    last_digit = np.maximum(3 * unit[across], unit[along])
    return (3 * table[across] + table[along]) // last_digit * last_digit


def build_stencil(lat: np.ndarray, lon: np.ndarray, used: np.ndarray, stencil: str) -> SlopeEquations:
    """The links among the used cells of a grid. All three arrays have the shape (rows, columns)."""
    cells = np.flatnonzero(used)
    row, column = np.divmod(cells, used.shape[1])
    own = np.arange(cells.size)
    width = used.shape[1] + 2
    padded = (row + 1) * width + column + 1
    number = np.full((used.shape[0] + 2) * width, -1)
    number[padded] = own
    neighbours = number[padded[:, None] + np.array([1, -1, width, -width])]
    present = neighbours >= 0
    neighbours = np.where(present, neighbours, own[:, None])

    lat, lon = lat.ravel()[cells], lon.ravel()[cells]
    steps = np.zeros((cells.size, 4, 2))
    links, spans = [], []
    for ahead, behind in ((0, 1), (2, 3)):
        tail = np.flatnonzero(present[:, ahead])
        head = neighbours[tail, ahead]
        east, north = offset(lat[tail], lon[tail], lat[head], lon[head])
        weight = np.full(tail.size, _TIE_WEIGHT if stencil == "centred" else 1.0)
        links.append(np.column_stack([tail, head, tail, head]))
        spans.append(np.column_stack([east, north, weight]))
        for component, step in enumerate((east, north)):
            steps[tail, ahead, component], steps[head, behind, component] = step, -step
        if stencil == "centred":
            centre = np.flatnonzero(present[:, ahead] & present[:, behind])
            links.append(
                np.column_stack([neighbours[centre, behind], neighbours[centre, ahead], centre, centre])
            )
            spans.append(
                np.column_stack([steps[centre, ahead] - steps[centre, behind], np.ones(centre.size)])
            )

    key = dissection_key(row, column, (used.shape[0], used.shape[1]), 2 if stencil == "centred" else 1)
    nodes = np.empty_like(own)
    nodes[np.argsort(key, kind="stable")] = own
    return SlopeEquations(cells, nodes, neighbours, steps, np.concatenate(links), np.concatenate(spans))
