"""Scoring the projection against a current profiler, and the fitted surface against gauges."""

from velproj.analysis.validation.currents import calibrate_mixing, validate_profiles
from velproj.analysis.validation.levels import validate_surface

__all__ = ["calibrate_mixing", "validate_profiles", "validate_surface"]
