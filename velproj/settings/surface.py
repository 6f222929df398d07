"""The [surface] section."""

from typing import Literal

from pydantic import Field

from velproj.settings.base import Section


class SurfaceSettings(Section):
    """How sea-surface height is fitted to the projected slopes."""

    stencil: Literal["adjacent", "centred"] = Field(
        "adjacent",
        description="`adjacent` matches the rise between neighbouring cells to the mean of their slopes. "
        "`centred` is the stencil of Marmorino et al. (2004), with its checkerboard removed.",
    )
    weighted: bool = Field(
        True, description="Weight each slope by the inverse of its error variance, where errors are known."
    )
    min_patch_size: int = Field(
        2, ge=2, description="Patches of fewer connected cells than this are not fitted."
    )
