"""The [gauges] section."""

from velproj.config.base import Located


class GaugeSettings(Located):
    """The [gauges] section."""
