"""Tidal astronomy, harmonic analysis and the frictional model of a tidal current."""
