"""Velocity projection: from surface current and wind to the profile, the slope and the energy budget."""

from velproj.analysis.projection.block import halo_steps, output_names
from velproj.analysis.projection.datasets import project, project_with
from velproj.analysis.projection.filtering import lowpass_filter
from velproj.analysis.projection.flags import has_result, within_ekman_depths
from velproj.analysis.projection.sensitivity import boundary_sensitivity, closure_sensitivity
from velproj.analysis.projection.turbulent.pieces import windows

__all__ = [
    "boundary_sensitivity",
    "closure_sensitivity",
    "halo_steps",
    "has_result",
    "lowpass_filter",
    "output_names",
    "project",
    "project_with",
    "windows",
    "within_ekman_depths",
]
