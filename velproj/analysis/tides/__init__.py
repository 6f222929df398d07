"""Harmonic analysis, prediction, and the frictional profile of a tide."""
