"""Series at separate points. They are held as one row of cells, so that they have the shape of maps."""

from collections.abc import Hashable, Iterable

#: The names of the dimensions are what says that the cells are not each other's neighbours.
POINT_DIMS = ("y", "point")


def are_points(dims: Iterable[Hashable]) -> bool:
    """Whether these dimensions are those of separate points, and not of a grid."""
    return set(POINT_DIMS) <= set(dims)
