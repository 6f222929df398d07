"""The [surface] section."""

from velproj.config.base import Section


class SurfaceSettings(Section):
    """The [surface] section."""
