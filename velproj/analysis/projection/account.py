"""The projection's method in words: its settings, its papers and where it is not to be trusted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from velproj.analysis.projection.methods import least_coriolis
from velproj.core.constants import coriolis
from velproj.settings.projection import ProjectionSettings, foreign_settings

PAPERS = ("Shen & Evans (2001)", "Marmorino et al. (2004)")
# The least latitude of the water columns on which the modal method is scored.
_LEAST_TESTED_LATITUDE = 25.0
_ALWAYS_STATED = ("measurement_depth", "max_depth", "lowpass")
_LATITUDE_CAVEAT = (
    "The modal closure depends on the Coriolis parameter, so its viscosity grows toward the equator. On a "
    "synthetic shelf the slope is 56% off at 37 N, 113% at 10 N and 320% at 2 N. `status` flags only samples "
    "within 1 degree of the equator."
)


def stated_settings(settings: ProjectionSettings) -> dict[str, Any]:
    """The closure, the depths and the filter, and whatever else is not at the method's default."""
    defaults = ProjectionSettings.model_validate({"method": settings.method}).result_settings()
    given = settings.result_settings("sigma", "momentum_terms", *foreign_settings(settings.method))
    stated = {"closure": given["closure"]} | {
        key: "none" if value is None else value
        for key, value in given.items()
        if key in _ALWAYS_STATED or value != defaults[key]
    }
    return stated | ({"closure": None} if settings.eddy_viscosity else {})


def latitude_caveat(settings: ProjectionSettings) -> str | None:
    """What to say of a closure that divides by f; None for any other."""
    return _LATITUDE_CAVEAT if settings.method == "modal" and least_coriolis(settings) else None


def latitude_warning(settings: ProjectionSettings, lat: ArrayLike) -> str | None:
    """A warning if such a closure is used nearer the equator than it was tested."""
    distance = np.abs(np.asarray(lat, float))
    distance = distance[coriolis(distance) >= least_coriolis(settings)]  # the others have no result
    if not latitude_caveat(settings) or not (distance < _LEAST_TESTED_LATITUDE).any():
        return None
    return (
        f"The data reach to {distance.min():.1f} degrees from the equator, and the modal method is "
        f'tested only beyond {_LEAST_TESTED_LATITUDE:g}. {_LATITUDE_CAVEAT} Use method = "column" or '
        '"turbulent", or give eddy_viscosity.'
    )
