"""Linear interpolation on a mesh of triangles."""

import numpy as np

_PAIRS_AT_ONCE = 1_000_000
_ON_EDGE = 1e-9


def interpolate_triangles(
    nodes: np.ndarray, triangles: np.ndarray, values: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """f(p) = sum of w_k f_k over the corners of the triangle that holds p, with barycentric weights w_k.

    nodes (N, 2) and points (P, 2) are in any one plane; triangles (T, 3) index the nodes; values (N,).
    Returns (P,), NaN outside the mesh. The points are sorted into bins, so that each triangle is tried
    only against those in its bounding box, and the mesh need not be a valid triangulation.
    """
    result = np.full(len(points), np.nan)
    if not len(points) or not len(triangles):
        return result
    corners = nodes[triangles]
    low, high = corners.min(axis=1), corners.max(axis=1)
    first, last = points.min(axis=0), points.max(axis=0)
    near = ((high >= first) & (low <= last)).all(axis=1) & np.isfinite(values[triangles]).all(axis=1)
    sides = corners[:, 1:] - corners[:, :1]
    area = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
    used = np.flatnonzero(near & (area != 0))
    bins = int(np.sqrt(len(points))) + 1
    width = np.maximum(last - first, 1e-12) / bins

    def bin_of(positions: np.ndarray) -> np.ndarray:
        return np.clip((positions - first) / width, 0, bins - 1).astype(int)

    keys = bin_of(points) @ [1, bins]
    order = np.argsort(keys)
    starts = np.r_[0, np.cumsum(np.bincount(keys, minlength=bins * bins))]
    # In each row of bins, the points under a triangle are one run of the sorted points.
    low_bin, high_bin = bin_of(low[used]), bin_of(high[used])
    owner, row = _expand(low_bin[:, 1], high_bin[:, 1] + 1)
    begin, end = starts[row * bins + low_bin[owner, 0]], starts[row * bins + high_bin[owner, 0] + 1]
    batch = np.cumsum(end - begin) // _PAIRS_AT_ONCE
    for runs in np.split(np.arange(len(begin)), np.flatnonzero(np.diff(batch)) + 1):
        run, position = _expand(begin[runs], end[runs])
        triangle, point = used[owner[runs]][run], order[position]
        x, y = (points[point] - corners[triangle, 0]).T
        side, size = sides[triangle], area[triangle]
        second = (x * side[:, 1, 1] - y * side[:, 1, 0]) / size
        third = (y * side[:, 0, 0] - x * side[:, 0, 1]) / size
        inside = (second >= -_ON_EDGE) & (third >= -_ON_EDGE) & (second + third <= 1 + _ON_EDGE)
        a, b, c = values[triangles[triangle[inside]]].T
        result[point[inside]] = a + second[inside] * (b - a) + third[inside] * (c - a)
    return result


def _expand(begin: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every integer of every range, with the number of its range."""
    counts = end - begin
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (begin - np.cumsum(counts) + counts)[owner]
