"""The [mirror] section."""

from velproj.config.base import Located


class MirrorSettings(Located):
    """The [mirror] section."""
