"""Temperature and salinity, from the units and names that they come with."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from velproj.core.errors import AmbiguousInput, InputError
from velproj.kernels.layers import potential_density
from velproj.readers.casts.cast import to_celsius
from velproj.readers.cf.names import salinity_kind, temperature_kind

# Wider than the open sea's, for lagoons and for the overshoots of models.
_TEMPERATURES, _SALINITIES = (-4.0, 45.0), (-0.5, 70.0)
_KELVINS = (269.0, 318.0)
_MASS_FRACTIONS = (0.02, 0.045)
_PER_THOUSAND = r"|1|1(\.0*)?e-0*3|0?\.001|psu|pss(-?78)?|ppt|ppth|‰|permill?e?|g/kg|gkg-1|none|unitless"
_PER_THOUSAND += r"|dimensionless|partsperthousand|practicalsalinity(units?|scale)?"


@dataclass(frozen=True)
class Seawater:
    """What a temperature and a salinity are, and how they give density."""

    source: str
    temperature_units: str = ""
    salinity_units: str = ""
    temperature_kind: str = "in_situ"
    salinity_kind: str = "practical"

    @classmethod
    def of(cls, temperature: Mapping[Any, Any], salinity: Mapping[Any, Any], source: object) -> "Seawater":
        """From the attributes of the two variables. Unknown units are refused."""
        units = str(temperature.get("units", "")).strip(), str(salinity.get("units", "")).strip()
        water = cls(str(source), *units, temperature_kind(temperature), salinity_kind(salinity))
        water.celsius(np.empty(0))
        water.per_thousand(np.empty(0))
        return water

    def celsius(self, values: np.ndarray) -> np.ndarray:
        """Temperature in degrees C. Without units, kelvins are known by their size."""
        try:
            converted = to_celsius(values, self.temperature_units, self.source)
        except AmbiguousInput:
            raise AmbiguousInput(
                f"{self.source}: {self.temperature_units!r} is not a unit of temperature. "
                "Give its units as degC or K."
            ) from None
        if not self.temperature_units:
            converted = np.where((values > _KELVINS[0]) & (values < _KELVINS[1]), values - 273.15, values)
        self._check(converted, _TEMPERATURES, "temperature", " degrees C")
        return converted

    def per_thousand(self, values: np.ndarray) -> np.ndarray:
        """Salinity on its usual scale, on which the ocean has about 35."""
        word = re.sub(r"[\s_^*()\[\]]|\.(?!\d|e)", "", self.salinity_units.lower())
        if word in ("kg/kg", "kgkg-1"):
            values = values * 1000
        elif not re.fullmatch(_PER_THOUSAND, word):
            raise AmbiguousInput(
                f"{self.source}: {self.salinity_units!r} is not a unit of salinity. Give its units as psu."
            )
        known = values[np.isfinite(values)] if word in ("", "1") else np.empty(0)
        if known.size and known.min() > _MASS_FRACTIONS[0] and known.max() < _MASS_FRACTIONS[1]:
            raise AmbiguousInput(
                f"{self.source}: a salinity of {known.max():.3g} may be a mass fraction. "
                "Give its units as kg/kg, or for fresh water as psu."
            )
        self._check(values, _SALINITIES, "salinity", "")
        return np.maximum(values, 0)

    def density(self, depth: np.ndarray, temperature: np.ndarray, salinity: np.ndarray) -> np.ndarray:
        """Potential density in kg m-3, at these depths in m."""
        temperature, salinity = without_land(temperature, salinity)
        return potential_density(
            depth,
            self.celsius(temperature),
            self.per_thousand(salinity),
            self.temperature_kind,
            self.salinity_kind,
        )

    def _check(self, values: np.ndarray, limits: tuple[float, float], name: str, units: str) -> None:
        wild = values[(values < limits[0]) | (values > limits[1])]
        if wild.size:
            raise InputError(
                f"{self.source}: a {name} of {wild[0]:.4g}{units} is not that of sea water. "
                "Check its units and its fill value."
            )


def without_land(temperature: np.ndarray, salinity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both as float64, and NaN where both are exactly 0, which is how some models write land."""
    land = (temperature == 0) & (salinity == 0)
    return np.where(land, np.nan, temperature).astype(float), np.where(land, np.nan, salinity).astype(float)
