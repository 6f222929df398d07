"""The [projection] section."""

from typing import Literal

from pydantic import Field

from velproj.config.base import Section


class ProjectionSettings(Section):
    """How surface currents are projected downward."""

    method: Literal["modal", "column"] = Field("modal", description="The projection method.")
    max_depth: float = Field(40.0, gt=0, description="Deeper cells are not projected, m.")
