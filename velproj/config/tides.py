"""The [tides] and [eof] sections."""

from velproj.config.base import Section


class TideSettings(Section):
    """Harmonic analysis."""


class EofSettings(Section):
    """Complex EOFs."""
