"""Reading a projection's status."""

from typing import Any

from velproj.core.flags import ProjectionStatus


def has_result(status: Any) -> Any:
    """True where the `status` (an array or DataArray) says that the sample was projected."""
    return (status & ProjectionStatus.PROJECTED.value) != 0


def within_ekman_depths(status: Any) -> Any:
    """True where the sample was projected and H <= 2 sqrt(2 nu/|f|), the modal method's range."""
    bits = ProjectionStatus.PROJECTED | ProjectionStatus.BEYOND_EKMAN_DEPTHS
    return (status & bits) == ProjectionStatus.PROJECTED.value
