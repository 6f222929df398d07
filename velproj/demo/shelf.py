"""A synthetic shelf sea whose currents solve the linear, time-dependent Ekman equations.

Slope and wind stress are sums of terms exp(i s t), from tides and weather, and `columns` gives the current
that each term drives. The slope is the gradient of a known height, and there is no advection. Nothing here
comes from the projection or its closures. The tides carry NOAA's nodal factors, which step slightly at each
new year.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import xarray as xr

from velproj.core.constants import EARTH_RADIUS, WATER_DENSITY, coriolis
from velproj.core.time_axis import epoch_seconds
from velproj.kernels.linear_columns import ColumnTerms, Sigma, UniformColumn, WallColumn
from velproj.kernels.tides import noaa

START = np.datetime64("2021-01-01", "s")
SHALLOW = 40.0  # m, the projection's default limit

# Amplitude (m), Greenwich phase (degrees), and the wavelengths (km) across and along the shelf.
_TIDES = {
    "M2": (0.55, 20.0, 1100.0, 1400.0),
    "S2": (0.11, 45.0, 1060.0, 1350.0),
    "N2": (0.12, 0.0, 1120.0, 1430.0),
    "K1": (0.09, 180.0, 2100.0, 1600.0),
    "O1": (0.07, 190.0, 2300.0, 1700.0),
}
_WEATHER_TERMS = 24
_RMS_STRESS = 0.11  # Pa
_BED_ROUGHNESS = 0.0025  # m, of rippled sand
# The wall layers' friction is matched over a year, at a step that no tide's period divides.
_AVERAGED_TIMES = START + np.arange(0, 365 * 24, 7) * np.timedelta64(1, "h")


@dataclass(frozen=True)
class Shelf:
    """A radar's view of a shelf with a winding coast in the west and an island. Lengths are in m.

    `noise` is the radar's error in m s-1 where its geometry is best. The seed decides weather, noise and
    gaps. `mixing` chooses the water column: a viscosity that is "uniform" in depth, or one that follows the
    law of the "wall".
    """

    rows: int = 36
    columns: int = 32
    spacing: float = 2000.0
    latitude: float = 37.0
    longitude: float = -75.0
    seed: int = 0
    noise: float = 0.02
    gaps: bool = True
    mixing: Literal["uniform", "wall"] = "uniform"

    def __post_init__(self) -> None:
        if self.mixing not in ("uniform", "wall"):
            raise ValueError(f'mixing must be "uniform" or "wall", not {self.mixing!r}')

    @classmethod
    def with_shallow_cells(cls, count: int, **options: Any) -> "Shelf":
        """The smallest square shelf with at least this many cells of shallow water."""
        shelf = cls(rows=4, columns=4, **options)
        while ((depth := shelf.depth(shelf.lat, shelf.lon)) <= SHALLOW).sum() - (depth <= 0).sum() < count:
            shelf = replace(shelf, rows=shelf.rows + 1, columns=shelf.columns + 1)
        return shelf

    @property
    def measurement_depth(self) -> float:
        """How far below the surface the radar measures."""
        return 1.0 if self.mixing == "wall" else 0.0

    @property
    def lat(self) -> np.ndarray:
        north = self.spacing * (np.arange(self.rows) - (self.rows - 1) / 2)
        return self.latitude + np.rad2deg(north / EARTH_RADIUS)

    @property
    def lon(self) -> np.ndarray:
        east = self.spacing * (np.arange(self.columns) - (self.columns - 1) / 2)
        return self.longitude + np.rad2deg(east / (EARTH_RADIUS * np.cos(np.deg2rad(self.latitude))))

    def fractions(self, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far east and north each point of these axes lies, from 0 to 1 across the radar's grid."""
        across, along = ((axis - own[0]) / np.ptp(own) for axis, own in ((lon, self.lon), (lat, self.lat)))
        return across[None, :] + 0 * along[:, None], along[:, None] + 0 * across[None, :]

    def depth(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Water depth on these axes, negative on land."""
        across, along = self.fractions(lat, lon)
        offshore = across - 0.07 - 0.05 * np.sin(7 * along)
        sea = 9 + 24 * offshore + 16 * offshore**4 + 1.5 * np.sin(9 * along) * offshore
        island = np.hypot(across - 0.4, along - 0.7) < 0.05
        return np.where((offshore < 0) | island, -5.0, sea)

    @cached_property
    def _weather(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the complex stress in Pa at each. The first term is the mean wind."""
        random = np.random.default_rng([self.seed, 0])
        periods = 3600 * np.geomspace(40, 500, _WEATHER_TERMS)
        frequencies = 2 * np.pi / periods * random.choice([-1, 1], _WEATHER_TERMS)
        stress = periods**0.25 * np.exp(2j * np.pi * random.random(_WEATHER_TERMS))
        stress *= _RMS_STRESS / np.linalg.norm(stress)
        return np.append(0.0, frequencies), np.append(0.02 - 0.02j, stress)

    def _weather_phasors(self, time: np.ndarray) -> np.ndarray:
        return np.exp(1j * np.outer((time - START) / np.timedelta64(1, "s"), self._weather[0]))

    def stress(self, time: np.ndarray) -> np.ndarray:
        """The wind stress in Pa, eastward + i northward, which is the same everywhere."""
        return self._weather_phasors(time) @ self._weather[1]

    def phasors(self, time: np.ndarray) -> np.ndarray:
        """exp(i s t) on (time, term): tides, weather, then the same at the opposite frequencies."""
        tides = noaa.phasors(list(_TIDES), epoch_seconds(time))
        forward = np.hstack([tides, self._weather_phasors(time)])
        return np.hstack([forward, forward.conj()])

    def _heights(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """E on (term, lat, lon), where the height is the real part of the sum of E exp(i s t)."""
        north = EARTH_RADIUS * np.deg2rad(lat - self.latitude)[:, None]
        east = EARTH_RADIUS * np.cos(np.deg2rad(self.latitude)) * np.deg2rad(lon - self.lon[0])[None, :]
        # Tides run towards the coast and southward along it.
        tides = [
            amplitude * np.exp(2j * np.pi * (east / across + north / along) / 1e3 - 1j * np.deg2rad(phase))
            for amplitude, phase, across, along in _TIDES.values()
        ]
        # Wind along the coast piles water against it or draws it away, a few hours later.
        set_up = np.sign(self.latitude) * np.exp(-east / 60e3) * (1 + 0.3 * np.sin(north / 40e3))
        weather = [
            1j * stress * np.exp(-1j * frequency * 4 * 3600) * set_up
            for frequency, stress in zip(*self._weather, strict=True)
        ]
        return np.array(tides + weather)

    def _slopes(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The complex slope of each term of `phasors`, by differences over a metre or so."""
        step = 1e-5
        metres = 2 * EARTH_RADIUS * np.deg2rad(step)
        east = (self._heights(lat, lon + step) - self._heights(lat, lon - step)) / metres
        east /= np.cos(np.deg2rad(lat))[:, None]
        north = (self._heights(lat + step, lon) - self._heights(lat - step, lon)) / metres
        return np.concatenate([east + 1j * north, east.conj() + 1j * north.conj()]) / 2

    def _sea_depth(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        depth = self.depth(lat, lon)
        return np.where(depth > 0, depth, np.nan)

    def _bed_roughness(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """Patches of smoother and rougher bed, from half the usual roughness to twice it."""
        across, along = self.fractions(lat, lon)
        return _BED_ROUGHNESS * 2 ** (np.sin(8 * across + 1) * np.cos(6 * along))

    def _terms(self, lat: np.ndarray, lon: np.ndarray) -> ColumnTerms:
        tidal = np.deg2rad([noaa.speed(name) for name in _TIDES]) / 3600
        forward = np.append(tidal, self._weather[0])
        frequency = np.append(forward, -forward)[:, None, None]
        stress = np.zeros(frequency.shape, complex)
        stress[len(_TIDES) : forward.size, 0, 0] = self._weather[1]
        rotation = coriolis(lat)[:, None] + frequency
        return ColumnTerms(self._sea_depth(lat, lon), rotation, self._slopes(lat, lon), stress)

    def water(self, lat: np.ndarray, lon: np.ndarray) -> UniformColumn | WallColumn:
        """The water columns on these axes, solved for each term of `phasors`."""
        if self.mixing == "wall":
            return _wall_column(self, tuple(lat), tuple(lon))
        return UniformColumn(self._terms(lat, lon))

    def column(self, lat: np.ndarray, lon: np.ndarray, sigma: Sigma) -> tuple[np.ndarray, np.ndarray]:
        """The current and its shear at z = sigma H, on (term, lat, lon), for each term of `phasors`."""
        return self.water(lat, lon).at(sigma)

    def measured(self, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        """The current at the depth that the radar measures, on (term, lat, lon)."""
        return self.column(lat, lon, -self.measurement_depth / self._sea_depth(lat, lon))[0]

    def truth(
        self, time: np.ndarray, lat: np.ndarray | None = None, lon: np.ndarray | None = None
    ) -> xr.Dataset:
        """The solution without noise or gaps, named as in the store, by default on the radar's axes.

        `u` and `v` are at the depth that the radar measures, and `eddy_viscosity` is the mean over depth.
        """
        lat, lon = self._axes(lat, lon)
        phasors = self.phasors(time)
        depth, water = self._sea_depth(lat, lon), self.water(lat, lon)
        viscosity = water.mean_viscosity

        def total(terms: np.ndarray) -> np.ndarray:
            return np.tensordot(phasors[:, : len(terms)], terms, 1) + 0 * depth

        mean, dissipation = np.zeros(1, complex), np.zeros(1)
        for sigma, weight in water.quadrature():
            current, shear = water.at(sigma)
            mean = mean + weight * current
            dissipation = dissipation + weight * (water.viscosity(sigma) / viscosity) * abs(total(shear)) ** 2
        bed_stress = WATER_DENSITY * water.viscosity(-1.0) * water.at(-1.0)[1]
        vectors = {
            ("u", "v"): total(self.measured(lat, lon)),
            ("bed_stress_x", "bed_stress_y"): total(bed_stress),
            ("mean_u", "mean_v"): total(mean),
            ("slope_x", "slope_y"): total(self._slopes(lat, lon)),
        }
        fields = {"eta": total(self._heights(lat, lon)).real}
        fields["dissipation"] = WATER_DENSITY * viscosity * depth * dissipation
        for (eastward, northward), vector in vectors.items():
            fields[eastward], fields[northward] = vector.real, vector.imag + 0 * depth
        stress = self.stress(time)
        ds = xr.Dataset(
            {name: (("time", "lat", "lon"), field) for name, field in fields.items()},
            {"time": time, "lat": lat, "lon": lon},
        )
        return ds.assign(
            depth=(("lat", "lon"), depth),
            eddy_viscosity=(("lat", "lon"), viscosity),
            stress_x=("time", stress.real),
            stress_y=("time", stress.imag),
        )

    def ellipses(self, lat: np.ndarray | None = None, lon: np.ndarray | None = None) -> xr.Dataset:
        """The tidal ellipses of the measured current, with inclination in [0, 180) and Greenwich phase."""
        lat, lon = self._axes(lat, lon)
        forward, backward = (terms[: len(_TIDES)] for terms in np.split(self.measured(lat, lon), 2))
        inclination = np.angle(forward * backward, deg=True) / 2 % 180
        fields = {
            "semi_major": abs(forward) + abs(backward),
            "semi_minor": abs(forward) - abs(backward),
            "inclination": inclination,
            "phase": (inclination - np.angle(forward, deg=True)) % 360,
        }
        return xr.Dataset(
            {name: (("constituent", "lat", "lon"), field) for name, field in fields.items()},
            {"constituent": list(_TIDES), "lat": lat, "lon": lon},
        )

    def _axes(self, lat: np.ndarray | None, lon: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        return np.asarray(self.lat if lat is None else lat, float), np.asarray(
            self.lon if lon is None else lon, float
        )


@lru_cache(maxsize=2)  # The demo's grid takes 70 MB.
def _wall_column(shelf: Shelf, lat: tuple[float, ...], lon: tuple[float, ...]) -> WallColumn:
    axes = np.array(lat), np.array(lon)
    return WallColumn(shelf._terms(*axes), shelf._bed_roughness(*axes), shelf.phasors(_AVERAGED_TIMES))
