"""The [profiles] section."""

from velproj.config.base import Located


class ProfileSettings(Located):
    """The [profiles] section."""
