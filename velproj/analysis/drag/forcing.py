"""The first guess of the forcing: the level at the mouth from its station, and observed wind and pressure."""

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from velproj.analysis.checks import require, seconds_since_epoch
from velproj.analysis.drag.estuary import Estuary
from velproj.core.constants import GRAVITY, WATER_DENSITY
from velproj.core.errors import InputError
from velproj.core.geometry import wrap_longitude
from velproj.core.time_axis import epoch_seconds
from velproj.kernels.drag.model import EstuaryForcing, Model
from velproj.kernels.interpolation import interpolate_in_time
from velproj.kernels.tides import least_squares, noaa

# The tides that fill a gap, with the size expected of each. It decides between them in a short record.
_FILLING_TIDES = {"M2": 1.0, "S2": 0.15, "N2": 0.15, "K1": 0.2, "O1": 0.1, "M4": 0.05}
_TIDAL_DAY = 25
_RAMP_HOURS = 24
LONGEST_WIND_GAP = np.timedelta64(6 * 3600, "s")
_STANDARD_PRESSURE = 101_325.0
WEATHER = ("stress_x", "stress_y", "air_pressure")


def fill_gaps(level: np.ndarray) -> np.ndarray:
    """An hourly level with NaN replaced by the tide fitted to the rest, plus the interpolated remainder."""
    known = np.isfinite(level)
    if known.all() or not known.any():
        return np.nan_to_num(level)
    hours = np.arange(level.size)
    angle = np.deg2rad([noaa.speed(name) for name in _FILLING_TIDES]) * hours[:, None]
    sizes = np.array(list(_FILLING_TIDES.values()))
    # The ridge must not shrink the mean, so that is taken out of the columns and is not one of them.
    waves = least_squares.design_matrix(least_squares.unit_phasors(angle) * sizes)[:, 1:]
    rows = waves[known] - waves[known].mean(axis=0)
    tide = waves @ least_squares.solve(least_squares.normal_sums(rows, level[known]), ridge=0.05)
    return np.where(known, level, tide + np.interp(hours, hours[known], (level - tide)[known]))


class Mouth:
    """The level at the mouth: slow(t) + gain tide(t - lag), from the station at each end (hours, 2).

    Only the tide takes the gain and lag. A slower surge fills the station and the mouth alike.
    """

    def __init__(self, estuary: Estuary, ends: np.ndarray) -> None:
        level = np.stack([fill_gaps(series) for series in ends.T], axis=1)
        daily_mean = np.full(_TIDAL_DAY, 1 / _TIDAL_DAY)
        window = np.convolve(daily_mean, daily_mean)
        padded = np.pad(level, ((window.size // 2,) * 2, (0, 0)), mode="reflect")
        slow = np.stack([np.convolve(series, window, "valid") for series in padded.T], axis=1)
        hours = np.arange(len(level))
        self._slow = CubicSpline(hours, slow)
        self._tides = [CubicSpline(hours, series) for series in (level - slow).T]
        self._last = hours[-1]
        self._gains = np.array(estuary.settings.mouth_gain)
        self._lags = np.array(estuary.settings.mouth_lag_minutes) / 60
        self._across = np.array([1 - estuary.mouth_position, estuary.mouth_position])
        halves = 2 * 3600 // estuary.time_step
        self._within_hour = np.arange(1, halves + 1) / halves

    def times(self, hours: range) -> np.ndarray:
        """The end of each half step, (hours, half steps), in hours from the record's start."""
        return np.array(hours)[:, None] + self._within_hour

    def slow(self, hours: range) -> np.ndarray:
        """The part slower than the tide, (hours, half steps, M)."""
        return self._slow(self.times(hours)) @ self._across

    def tide(self, hours: range, lag: float = 0.0, derivative: int = 0) -> np.ndarray:
        """The tide a lag (h) later than the first guess, or its rate in m h-1; (hours, half steps, M)."""
        ends = [
            gain * tide(np.clip(self.times(hours) - lag - own_lag, 0, self._last), derivative)
            for tide, gain, own_lag in zip(self._tides, self._gains, self._lags, strict=True)
        ]
        return np.stack(ends, axis=-1) @ self._across


class FirstGuess:
    """The forcing before any fit. `weather` is (hours, 3, lattice points), as from `sample_weather`."""

    def __init__(self, estuary: Estuary, ends: np.ndarray, weather: np.ndarray | None) -> None:
        self.estuary, self.mouth = estuary, Mouth(estuary, ends)
        self.weather = None if weather is None else np.nan_to_num(weather).astype(float)
        if weather is not None:
            weights, mesh = estuary.weather_weights(estuary.lat, estuary.lon), estuary.mesh
            self._stress_basis = estuary.stress_basis(weights)
            self._push_basis = (
                (weights[:, mesh.behind] - weights[:, mesh.ahead]) * mesh.per_length / WATER_DENSITY
            )

    def forcing(self, hours: range, drag: np.ndarray, cold_start: int | None = None) -> EstuaryForcing:
        """The forcing of these hours. It rises over the day after a cold start, to excite no seiche."""
        level = self.mouth.slow(hours) + self.mouth.tide(hours)
        stress, push = np.zeros((2, len(hours), drag.size))
        if self.weather is not None:
            mean = (
                self.weather[hours.start : hours.stop] + self.weather[hours.start + 1 : hours.stop + 1]
            ) / 2
            stress, push = (
                mean[:, :2].reshape(len(hours), -1) @ self._stress_basis,
                mean[:, 2] @ self._push_basis,
            )
        if cold_start is not None and hours.start < cold_start + _RAMP_HOURS:
            ramp = (
                np.sin(np.pi / 2 * np.minimum((self.mouth.times(hours) - cold_start) / _RAMP_HOURS, 1)) ** 2
            )
            rest = self.resting_level(cold_start)
            level = rest + ramp[..., None] * (level - rest)
            stress, push = (values * ramp.mean(axis=1, keepdims=True) for values in (stress, push))
        return EstuaryForcing(drag, stress, push, level)

    def resting_level(self, hour: int) -> float:
        """The level from which a cold start begins."""
        return float(self.mouth.slow(range(hour, hour + 1)).mean())


def unfitted_run(
    model: Model, guess: FirstGuess, drag: np.ndarray, days: range, length: int
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """A run with fixed drag: levels (length, G), NaN outside the days, and the state as each starts."""
    levels, midnights = np.full((length, model.gauges.shape[0]), np.nan), {}
    state = None
    for day in days:
        hours = range(24 * day, 24 * (day + 1))
        if state is None:
            state, cold_start = model.at_rest(guess.resting_level(hours.start)), hours.start
        midnights[day] = state
        states = model.run(state, guess.forcing(hours, drag, cold_start)).states
        state = states[-1].copy() if np.abs(states[-1]).max() < 100 else None
        if state is not None:
            levels[hours.start : hours.stop + 1] = model.levels(states)
    return levels, midnights


def sample_weather(wind: xr.Dataset, axes: tuple[np.ndarray, np.ndarray], time: np.ndarray) -> np.ndarray:
    """Stress and pressure anomaly (Pa) at the times, as float32 (time, 3, lattice points); NaN where unknown.

    `axes` are the estuary's `weather_axes`. `wind` is uniform, or on lat and lon axes. A point that it misses
    takes the mean of the others.
    """
    require(wind, ["stress_x", "stress_y"], "The wind")
    lat, lon = axes
    wind = wind[[name for name in WEATHER if name in wind]]
    wind = wind.squeeze([dim for dim in wind.dims if dim != "time" and wind.sizes[dim] == 1], drop=True)
    if extra := set(wind.dims) - {"time", "lat", "lon"}:
        raise InputError(
            f"The wind must lie on time or (time, lat, lon), but also has {sorted(map(str, extra))}. "
            "Choose one station, or average them."
        )
    for name, points in (("lat", lat), ("lon", lon)):
        if name in wind.dims and not np.array_equal(wind[name], points):
            axis = wind[name].values
            points = points if name == "lat" else axis.mean() + wrap_longitude(points - axis.mean())
            if np.abs(points - axis[:, None]).min() > np.diff(np.sort(axis)).max():
                raise InputError(
                    f"The wind's {name} runs from {axis.min():g} to {axis.max():g}, which misses the estuary "
                    f"at {points.mean():.2f}. Give wind that covers it, or one series on time alone."
                )
            wind = wind.sortby(name).interp({name: np.clip(points, axis.min(), axis.max())})
    wind = wind.sortby("time") if "time" in wind.dims else wind.expand_dims(time=time)
    sizes = {"time": wind.sizes["time"], "lat": lat.size, "lon": lon.size}
    fields = np.full((sizes["time"], 3, lat.size * lon.size), np.nan)
    for index, name in enumerate(WEATHER):
        if name in wind:
            fields[:, index] = wind[name].variable.set_dims(sizes).values.reshape(sizes["time"], -1)
    fields[:, 2] -= _STANDARD_PRESSURE
    wanted = epoch_seconds(time)
    gap = LONGEST_WIND_GAP / np.timedelta64(1, "s")
    fields = interpolate_in_time(seconds_since_epoch(wind, "The wind"), fields, wanted, gap)
    count = np.isfinite(fields).sum(axis=2, keepdims=True)
    mean = np.nansum(fields, axis=2, keepdims=True) / np.where(count > 0, count, np.nan)
    return np.where(np.isfinite(fields), fields, mean).astype(np.float32)


def inverse_barometer(weather: np.ndarray, estuary: Estuary) -> np.ndarray:
    """The sea's rise at the mouth under low pressure, m, (time,). Gaps are bridged, to leave no steps."""
    cells = estuary.mesh.mouth
    pressure = weather[:, 2] @ estuary.weather_weights(estuary.lat[cells], estuary.lon[cells]).mean(axis=1)
    known = np.flatnonzero(np.isfinite(pressure))
    if not known.size:
        return np.zeros(len(weather))
    return -np.interp(np.arange(len(weather)), known, pressure[known]) / (WATER_DENSITY * GRAVITY)
