"""Weighted least-squares heights on a network, for several sets of weights at once.

Given links (tail, head) with weights w >= 0 and rises r, find x that minimises sum w (x[head] - x[tail] -
r)^2. The normal matrix is the weighted graph Laplacian. It is factored by left-looking sparse Cholesky, with
each pivot taken as the sum of the conductances left in its column. That needs no subtraction, so the pivot of
the last node of each connected part is exactly zero, and the parts need not be known beforehand. A missing
link is one of weight zero, so problems with different gaps share one pattern and run side by side in SIMD
lanes.

Every sum runs in the order of the nodes, and absent nodes add exact zeros. So a result is the same to the
last bit whatever other nodes the pattern holds. Keep that order when changing these loops, and keep fastmath
off.
"""

from typing import NamedTuple

import numpy as np

from velproj.kernels.compiled import kernel
from velproj.kernels.lanes import LANES, if_positive, load, multiply_add, repeat, sqrt, store


class Pattern(NamedTuple):
    """Where the Cholesky factor is not zero, and which earlier columns update each column."""

    tails: np.ndarray
    heads: np.ndarray
    link_starts: np.ndarray  # links[link_starts[j]:link_starts[j + 1]] join node j to later nodes
    links: np.ndarray
    starts: np.ndarray  # rows[starts[j]:starts[j + 1]] are the rows below the diagonal of column j
    rows: np.ndarray
    update_starts: np.ndarray
    updates: np.ndarray  # (first column, one past the last, how many of their last rows take part)


@kernel(allocates=True)
def _counting_sort(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable sort of keys from 0 to count - 1: where each key starts, and the order."""
    starts = np.zeros(count + 2, np.int64)
    for key in keys:
        starts[key + 2] += 1
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    order = np.empty(keys.size, np.int64)
    for item in range(keys.size):
        order[starts[keys[item] + 1]] = item
        starts[keys[item] + 1] += 1
    return starts[:-1], order


@kernel(allocates=True)
def _fill(earlier_starts: np.ndarray, earlier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor's rows by column. Row i holds the elimination tree's paths from i's neighbours up to i."""
    count = earlier_starts.size - 1
    parent = np.full(count, -1, np.int64)
    starts = np.zeros(count + 2, np.int64)
    rows = np.empty(0, np.uint32)
    for writing in range(2):
        seen = np.full(count, -1, np.int64)
        for row in range(count):
            seen[row] = row
            for node in earlier[earlier_starts[row] : earlier_starts[row + 1]]:
                while seen[node] != row:
                    seen[node] = row
                    if writing:
                        rows[starts[node + 1]] = row
                    starts[node + 2 - writing] += 1
                    if parent[node] < 0:
                        parent[node] = row
                    node = parent[node]
        if not writing:
            for node in range(count):
                starts[node + 2] += starts[node + 1]
            rows = np.empty(starts[-1], np.uint32)
    return starts[:-1], rows


@kernel(allocates=True)
def _updates(starts: np.ndarray, rows: np.ndarray, leaders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each supernode and each column that it updates: that column, and the entry of `Pattern.updates`."""
    size = 0
    for first in leaders[:-1]:
        size += max(starts[first + 1] - starts[first] - 1, 0)
    targets = np.empty(size, np.int64)
    updates = np.empty((size, 3), np.int32)
    item = 0
    for supernode in range(leaders.size - 1):
        first = leaders[supernode]
        for entry in range(starts[first], starts[first + 1] - 1):
            targets[item] = rows[entry]
            updates[item, 0] = first
            updates[item, 1] = min(leaders[supernode + 1], targets[item])
            updates[item, 2] = starts[first + 1] - entry - 1
            item += 1
    return targets, updates


def analyse(tails: np.ndarray, heads: np.ndarray, count: int) -> Pattern:
    """The symbolic factorisation for at least one link among `count` nodes, numbered in elimination order."""
    low, high = np.minimum(tails, heads), np.maximum(tails, heads)
    earlier_starts, order = _counting_sort(high, count)
    starts, rows = _fill(earlier_starts, low[order])
    # A supernode is a run of columns that share their rows, so that one load and store serves them all.
    lengths = np.diff(starts)
    parents = rows[np.minimum(starts[:-2], rows.size - 1)]
    continues = (lengths[:-1] == lengths[1:] + 1) & (parents == np.arange(1, count))
    leaders = np.flatnonzero(np.concatenate([[True], ~continues, [True]]))
    targets, updates = _updates(starts, rows, leaders)
    update_starts, order = _counting_sort(targets, count)
    link_starts, links = _counting_sort(low, count)
    return Pattern(tails, heads, link_starts, links, starts, rows, update_starts, updates.take(order, axis=0))


@kernel
def _eliminate(
    pattern: Pattern,
    weights: np.ndarray,
    factor: np.ndarray,
    scales: np.ndarray,
    column: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Factor, and substitute forward. `scales` gets 1 / sqrt(pivot) or 0, `factor` conductance x scale."""
    tails, heads, link_starts, links, starts, rows, update_starts, updates = pattern
    for node in range(starts.size - 1):
        for item in range(link_starts[node], link_starts[node + 1]):
            link = links[item]
            other = tails[link] + heads[link] - node
            store(column, other, load(column, other) + load(weights, link))

        for update in range(np.uint64(update_starts[node]), np.uint64(update_starts[node + 1])):
            first, stop, length = updates[update, 0], updates[update, 1], np.int64(updates[update, 2])
            end = starts[np.uint64(first + 1)]
            top, stride = end - length - 1, end - starts[np.uint64(first)] - 1
            below = 1
            # Four rows at a time keep enough sums in flight to hide the latency of each.
            while below + 3 <= length:
                place = np.uint64(top + below)
                row_a, row_b = rows[place], rows[place + np.uint64(1)]
                row_c, row_d = rows[place + np.uint64(2)], rows[place + np.uint64(3)]
                a, b, c, d = (
                    load(column, row_a),
                    load(column, row_b),
                    load(column, row_c),
                    load(column, row_d),
                )
                at = top
                for source in range(stop - first):
                    gain = load(factor, at)
                    a = multiply_add(gain, load(factor, at + below), a)
                    b = multiply_add(gain, load(factor, at + below + 1), b)
                    c = multiply_add(gain, load(factor, at + below + 2), c)
                    d = multiply_add(gain, load(factor, at + below + 3), d)
                    at += stride - source
                store(column, row_a, a)
                store(column, row_b, b)
                store(column, row_c, c)
                store(column, row_d, d)
                below += 4
            while below <= length:
                row_a = rows[np.uint64(top + below)]
                a = load(column, row_a)
                at = top
                for source in range(stop - first):
                    a = multiply_add(load(factor, at), load(factor, at + below), a)
                    at += stride - source
                store(column, row_a, a)
                below += 1

        entries = range(np.uint64(starts[node]), np.uint64(starts[node + 1]))
        pivot = repeat(0.0)
        for entry in entries:
            pivot += load(column, rows[entry])
        scale = if_positive(pivot, 1.0 / sqrt(pivot), 0.0)
        inflow = load(heights, node) * scale
        store(scales, node, scale)
        store(heights, node, inflow)
        for entry in entries:
            row = rows[entry]
            value = load(column, row) * scale
            store(factor, entry, value)
            store(column, row, repeat(0.0))
            store(heights, row, multiply_add(value, inflow, load(heights, row)))


@kernel
def _inflows(pattern: Pattern, weights: np.ndarray, rises: np.ndarray, inflows: np.ndarray) -> None:
    """The right-hand side of the normal equations."""
    for node in range(inflows.shape[0]):
        store(inflows, node, repeat(0.0))
    for link in range(pattern.tails.size):
        tail, head = pattern.tails[link], pattern.heads[link]
        flow = load(weights, link) * load(rises, link)
        store(inflows, tail, load(inflows, tail) - flow)
        store(inflows, head, load(inflows, head) + flow)


@kernel
def _substitute(
    pattern: Pattern, factor: np.ndarray, scales: np.ndarray, heights: np.ndarray, roots: np.ndarray
) -> None:
    """Substitute backward. A node's root is a weighted mean of later nodes' roots, which are all the same."""
    starts, rows = pattern.starts, pattern.rows
    for node in range(starts.size - 2, -1, -1):
        height, root = load(heights, node), repeat(0.0)
        for entry in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            value = load(factor, entry)
            height = multiply_add(value, load(heights, rows[entry]), height)
            root = multiply_add(value, load(roots, rows[entry]), root)
        scale = load(scales, node)
        store(heights, node, height * scale)
        store(roots, node, if_positive(scale, root * scale, node))


def lane_array(count: int) -> np.ndarray:
    """Zeros with the shape (count, LANES), aligned so that no row straddles two cache lines."""
    spare = np.zeros((count + 1) * LANES)
    skip = -spare.ctypes.data % (8 * LANES) // 8
    return spare[skip : skip + count * LANES].reshape(count, LANES)


class Network:
    """The links among `count` nodes, numbered in the order of elimination, and room to solve."""

    def __init__(self, tails: np.ndarray, heads: np.ndarray, count: int) -> None:
        self._pattern = analyse(tails, heads, count)
        self._factor = lane_array(self._pattern.rows.size)
        self._scales, self._column, self._heights, self._roots = (lane_array(count) for _ in range(4))

    def solve(self, weights: np.ndarray, rises: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Heights and roots, each (nodes, LANES), from weights and rises, each (links, LANES).

        A node's root is the number, to rounding, of the last node of its connected part, where the height
        is zero. The next call overwrites both arrays.
        """
        _inflows(self._pattern, weights, rises, self._heights)
        _eliminate(self._pattern, weights, self._factor, self._scales, self._column, self._heights)
        _substitute(self._pattern, self._factor, self._scales, self._heights, self._roots)
        return self._heights, self._roots
