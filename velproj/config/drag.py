"""The [estuary] and [drag] sections."""

from velproj.config.base import Section


class EstuarySettings(Section):
    """The model grid."""


class DragSettings(Section):
    """The daily fit."""
