"""Eddy-viscosity profiles from an ADCP (Sentchev et al. 2023)."""

from velproj.analysis.profiles.averaging import average_pings, average_viscosity
from velproj.analysis.profiles.comparison import compare_mixing, stratification
from velproj.analysis.profiles.retrieval import ekman_spiral, perturb_viscosity, retrieve_viscosity
from velproj.analysis.profiles.transects import find_transects

__all__ = [
    "average_pings",
    "average_viscosity",
    "compare_mixing",
    "ekman_spiral",
    "find_transects",
    "perturb_viscosity",
    "retrieve_viscosity",
    "stratification",
]
