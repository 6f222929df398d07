"""Reading a projection's status."""

from typing import Any

from velproj.kernels.projection.status import BEYOND_EKMAN_DEPTHS, PROJECTED


def has_result(status: Any) -> Any:
    """True where the `status` (an array or DataArray) says that the sample was projected."""
    return (status & PROJECTED) != 0


def within_ekman_depths(status: Any) -> Any:
    """True where the sample was projected and H <= 2 sqrt(2 nu/|f|), the modal method's range."""
    return (status & (PROJECTED | BEYOND_EKMAN_DEPTHS)) == PROJECTED
