"""Climatologies: a summary of each calendar month, and the statistics of longer periods from those."""

from velproj.analysis.climatology.datasets import climatology

__all__ = ["climatology"]
