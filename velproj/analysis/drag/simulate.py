"""A forward run of the model, as maps."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from velproj.analysis.checks import seconds_since_epoch
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.forcing import FirstGuess, sample_weather
from velproj.analysis.drag.stations import station_positions
from velproj.analysis.entry import takes_datasets
from velproj.core.constants import WATER_DENSITY
from velproj.core.errors import InputError
from velproj.core.variables import describe
from velproj.core.variables.drag import SIMULATION
from velproj.settings.drag import DragSettings
from velproj.settings.loading import validate


@takes_datasets
def simulate_estuary(
    grid: xr.Dataset,
    mouth_level: xr.DataArray,
    *,
    wind: xr.Dataset | None = None,
    manning_n: float | xr.DataArray = 0.02,
    alpha: float | xr.DataArray = 1 / 6,
    stations: xr.Dataset | xr.DataArray | None = None,
    time_step: int | None = None,
    advection: bool = True,
) -> xr.Dataset:
    """Run the shallow-water model. It starts at rest, and the forcing rises to its full size over a day.

    Args:
        grid: From `build_estuary`.
        mouth_level: The level at the mouth in m, every hour. A second dimension of two gives it at each end
            of the mouth.
        wind: `stress_x`, `stress_y` and perhaps `air_pressure` (Pa) on `time`, or on `time`, `lat` and `lon`.
        manning_n, alpha: The drag coefficient is g n^2 / h^(2 alpha). Each is a number, or a value for each
            `day`.
        stations: `lat` and `lon` on `station`: give the level at these gauges in place of maps.
        time_step, advection: As in the [drag] section.

    Returns:
        `water_level`, the depth-mean current `mean_u` and `mean_v`, `bed_stress_x`, `bed_stress_y`, `slope_x`
        and `slope_y` on (time, lat, lon). With `stations`, `water_level` on (time, station).
    """
    options = {"time_step": time_step, "advection": advection}
    estuary = Estuary(grid, validate(DragSettings, options, "simulate_estuary"))
    seconds = seconds_since_epoch(mouth_level, "simulate_estuary")
    ends = mouth_level.transpose("time", ...).values.reshape(seconds.size, -1).astype(float)
    if (
        seconds.size < 2
        or (np.diff(seconds) != 3600).any()
        or ends.shape[1] > 2
        or not np.isfinite(ends).all()
    ):
        raise InputError(
            "simulate_estuary needs the mouth's level at every hour, without gaps, for the whole mouth or "
            "its two ends. Resample or interpolate it first."
        )
    time = mouth_level["time"].values
    weather = None if wind is None else sample_weather(wind, estuary.weather_axes, time)
    if weather is not None and np.isnan(weather[:, :2]).any():
        raise InputError(
            "simulate_estuary needs wind at all the times of the mouth's level. Fill its gaps first."
        )
    guess = FirstGuess(estuary, ends[:, [0, -1]], weather)
    weights = None if stations is None else estuary.locate(*station_positions(stations))[0]
    model = estuary.model(weights)
    daily = np.stack([_each_hour(manning_n, time, "manning_n"), _each_hour(alpha, time, "alpha")], axis=1)
    if (daily[:, 0] < 0).any():
        raise InputError("simulate_estuary needs a manning_n that is not negative.")

    state = model.at_rest(guess.resting_level(0))
    maps = _Maps(estuary)
    records = []
    for hour in range(time.size):
        drag = estuary.manning_drag(*daily[max(hour - 1, 0)])
        if hour:
            state = model.run(state, guess.forcing(range(hour - 1, hour), drag, cold_start=0)).states[-1]
        if not np.isfinite(state).all():
            raise InputError(
                f"The model blew up at {time[hour]}. Check the forcing's units, or shorten time_step."
            )
        records.append(maps.of(state, drag) if stations is None else model.levels(state[None])[0])
    if stations is not None:
        coords: dict[str, Any] = {
            name: ("station", stations[name].values) for name in ("station", "lat", "lon")
        }
        result = xr.Dataset({"water_level": (("time", "station"), np.array(records))}, coords)
    else:
        fields = estuary.on_grid(np.stack(records, axis=1))
        variables = {
            name: (("time", "lat", "lon"), values) for name, values in zip(SIMULATION, fields, strict=True)
        }
        result = xr.Dataset(variables, estuary.grid.coords).assign(depth=estuary.grid["depth"])
    return describe(result.assign_coords(time=time), SIMULATION)


def _each_hour(value: float | xr.DataArray, time: np.ndarray, name: str) -> np.ndarray:
    if isinstance(value, xr.DataArray) and "day" in value.dims:
        value = value.reindex(day=time, method="ffill")
    values = np.asarray(value, dtype=float)
    if values.shape not in ((), time.shape) or not np.isfinite(values).all():
        raise InputError(f"simulate_estuary needs {name} as a number, or on `day` from the first time on.")
    return np.broadcast_to(values, time.shape)


class _Maps:
    """From a state to the fields of SIMULATION at the cells' centres."""

    def __init__(self, estuary: Estuary) -> None:
        self._mesh, self._cells = estuary.mesh, estuary.area.size
        faces = np.tile(np.arange(self._mesh.depth.size), 2)
        rows = (
            np.concatenate([self._mesh.behind, self._mesh.ahead]) + self._cells * ~estuary.is_eastward[faces]
        )
        touches = sparse.csr_array(
            (np.ones(faces.size), (rows, faces)), shape=(2 * self._cells, faces.size // 2)
        )
        # A wall has no flow through it, but the sea beyond the mouth does, and a slope has no such zero.
        self._mean = sparse.diags_array(1 / np.maximum(touches.sum(axis=1), 1)) @ touches
        self._flow_share = np.maximum(touches.sum(axis=1), 1).reshape(2, -1) / 2
        self._flow_share[:, self._mesh.mouth] = 1

    def of(self, state: np.ndarray, drag: np.ndarray) -> np.ndarray:
        mesh, level, velocity = self._mesh, state[: self._cells], state[self._cells :]
        along = (mesh.crossing_weight * velocity[mesh.crossing]).reshape(-1, 4).sum(axis=1)
        stress = WATER_DENSITY * drag * np.hypot(velocity, along) * velocity
        slope = (level[mesh.ahead] - level[mesh.behind]) * mesh.per_length
        flow, bed, tilt = ((self._mean @ values).reshape(2, -1) for values in (velocity, stress, slope))
        return np.vstack([level, flow * self._flow_share, bed * self._flow_share, tilt])
