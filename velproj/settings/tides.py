"""The [tides] and [eof] sections."""

from typing import Literal

from pydantic import Field, field_validator

from velproj.kernels.tides.selection import PRINCIPAL, checked_names
from velproj.settings.base import Section


class TideSettings(Section):
    """Tidal ellipses of the radar's current and of the projected slope. An empty section switches them on."""

    constituents: list[str] | None = Field(
        default=None,
        description="The constituents to fit, each as soon as the record is long enough to separate it. "
        f"By default {', '.join(PRINCIPAL)}.",
        examples=[["M2", "S2", "N2", "K1", "O1"]],
    )
    rayleigh: float = Field(
        default=1.0,
        ge=0,
        description="The cycles by which two constituents must drift apart over the record.",
    )
    min_coverage: float = Field(
        default=0.2,
        ge=0,
        le=1,
        description="A cell needs data at this fraction of the times at which the radar has any.",
    )
    noise: Literal["coloured", "white"] = Field(
        default="coloured",
        description="Whether confidence limits come from the noise near each constituent's frequency, "
        "or from the variance of the whole residual.",
    )

    @field_validator("constituents")
    @classmethod
    def _known(cls, names: list[str] | None) -> list[str] | None:
        return None if names is None else checked_names(names)


class EofSettings(Section):
    """Complex EOFs of the radar's current. An empty section switches them on."""

    modes: int = Field(default=10, ge=1, description="The number of modes to keep.")
    min_coverage: float = Field(
        default=0.3,
        ge=0,
        le=1,
        description="A cell needs data at this fraction of the times at which the radar has any.",
    )
    passes: int = Field(
        default=15,
        ge=2,
        description="The most times that the record is read to refine the modes and fill gaps.",
    )
