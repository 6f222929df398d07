"""`/check/radar`: some cells, projected again as a twin with a steady viscosity and with wrong inputs.

The cells are taken one by one, so advection and the fit of the sea surface are not checked.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft, linalg

from velproj.analysis.projection import has_result
from velproj.analysis.projection.turbulent.noise import NoiseFilter
from velproj.analysis.projection.turbulent.pieces import PROFILE_FIELD
from velproj.analysis.verdicts import REAL, Evidence, Trial, TwinSeries, sample_days
from velproj.core.constants import WATER_DENSITY, coriolis
from velproj.core.flags import ProjectionStatus
from velproj.core.reduction import stretches_of
from velproj.core.time_axis import TimeAxis
from velproj.core.variables.projection import VARIABLES
from velproj.engine.blocks import Block, Result
from velproj.engine.view import View
from velproj.kernels.linear_columns import ColumnTerms, WallColumn
from velproj.kernels.tides import noaa
from velproj.stages.parts.check import Arrays, Check
from velproj.stages.parts.projecting import Solver, read_inputs, read_profiles
from velproj.stages.projection import Projection
from velproj.stages.radar import RadarIngest
from velproj.store.store import Store

_DAYS, _MOST_CELLS = 25, 24
_CELLS_FOR_EACH = 5  # each is projected five times, so a fifth of the cells cost as much as all did
_VALUES_AT_ONCE = 2_000_000
_WIND_SHIFT, _SHORTEST_PERIOD = 5 * 86400, 3 * 3600  # s
_TIDES = ("M2", "K1", "M4", "S2", "O1", "N2")  # in the order in which a record resolves them
_NULLS = ("the wrong hemisphere", "the wind reversed", "the wind of other days")
_WIND = ("stress_x", "stress_y", "wind_speed")
#: Each result's words, and the variable or the two components whose size it is.
_RESULTS = {
    "eddy_viscosity": ("eddy viscosity", ["eddy_viscosity"]),
    "dissipation": ("dissipation", ["dissipation"]),
    "slope": ("slope", ["slope_x", "slope_y"]),
    "bed_stress": ("bed stress", ["bed_stress_x", "bed_stress_y"]),
    "mean_current": ("depth-averaged speed", ["mean_u", "mean_v"]),
}

Fields = dict[str, np.ndarray]  # on (time, cell). Vectors are complex


@dataclass
class RadarCheck(Check):
    """A twin and null tests of the projection."""

    group, job, version = "check/radar", "radar", 1
    reads = ("projection", "radar", "wind")

    def trials(self, view: View) -> list[Block]:
        stage, ingest, ledger = view.prepared(Projection), view.prepared(RadarIngest), view.session.ledger
        if not any(record.details.get("projected") for record in ledger("projection").done().values()):
            return []
        solve = stage.solver
        # The twin is seen where the radar senses, whether or not the method allows for that.
        sensed = solve.projection.measurement_depth or (ingest.sensing.depth if ingest.sensing else 0.0)
        run = partial(_trials, solve, ingest.tiling.axis, sensed, stage.stratification is not None)
        return [Block("sample", run, (run.args, ledger("projection").whole_digest()), writes=False)]

    def evidence(self, view: View, trials: Mapping[str, Arrays]) -> Evidence:
        self._found = found = trials["sample"]
        series = {
            name: TwinSeries(words, VARIABLES[parts[0]].units or "1", *found[name])
            for name, (words, parts) in _RESULTS.items()
        }
        cases = zip([REAL, *_NULLS], found["misfit"], found["value"], strict=False)
        remarks = [
            "The viscosity comes from a closure, so it follows the wind and the tide whether or not the "
            "sea's does. The twin has no waves or stratification, and its bias includes that difference."
        ]
        if np.isfinite(swings := found["slope_swing"]).all():
            remarks.append(
                f"Beside the tide, your slope changes from day to day by {swings[0]:.1e} rms. In the twin it "
                f"is steady, and the method makes that {swings[1]:.1e}."
            )
        count = int(found["cells"])
        return Evidence(
            twin_words=f"a steady viscosity and the depth, forcing, noise and gaps of {count} of your cells",
            day=found["day"],
            series=series,
            misfit_words="the slope left to explain",
            trials={case: Trial(misfit, float(value)) for case, misfit, value in cases},
            wind=found["wind"],
            remarks=remarks,
        )

    def witness(self, view: View) -> tuple[str, dict[str, slice]]:
        step = int(self._found["witness"])
        return "slope_x", {"time": slice(step, step + 1)}


def _trials(solve: Solver, axis: TimeAxis, sensed: float, is_stratified: bool, store: Store) -> Result:
    stretches, cells, witness = _choose_sample(store, axis)
    samples = [_read_sample(store, axis, steps, cells, is_stratified) for steps in stretches]
    has_wind = any(np.nan_to_num(_vector(sample, "stress_x", "stress_y")).any() for sample in samples)
    cases = [_with_nulls(solve, sample, len(_NULLS) if has_wind else 1) for sample in samples]
    twins = _twins(
        samples, [own[0]["slope"] for own in cases], axis.step_seconds, solve.projection.roughness, sensed
    )
    unstratified = solve.projection.model_copy(
        update=dict.fromkeys(["buoyancy_frequency", "mixed_layer_depth"])
    )

    parts = []
    for sample, own, (inputs, truth) in zip(samples, cases, twins, strict=True):
        time, twin = sample["time"].values, _project(replace(solve, projection=unstratified), inputs)
        daily = partial(_daily, time)
        rests = [_without_tides(fields["slope"], axis.step_seconds) for fields in (*own, twin)]
        swings = [daily(rest, by_cell=True) for rest in (rests[0], rests[-1])]
        parts.append(
            {name: [daily(np.abs(fields[name])) for fields in (own[0], twin, truth)] for name in _RESULTS}
            | {
                "day": np.unique(time.astype("datetime64[D]")),
                "wind": daily(np.abs(_vector(sample, "stress_x", "stress_y")) ** 0.5),
                "misfit": [np.sqrt(daily(np.abs(rest) ** 2)) for rest in rests[:-1]],
                "value": [daily(fields["eddy_viscosity"]) for fields in own],
                "slope_swing": [_mean(np.abs(swing) ** 2, 1) for swing in swings],
            }
        )
    found = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    found = {name: values[..., np.isfinite(found["eddy_viscosity"][0])] for name, values in found.items()}
    found["value"] = _mean(found["value"], 1)
    found["slope_swing"] = np.sqrt(_mean(found["slope_swing"], 1)) * (1 if found["day"].size > 2 else np.nan)
    return Result(partial=found | {"cells": np.array(cells.size), "witness": np.array(witness)})


def _pieces(store: Store, steps: slice) -> Iterator[slice]:
    """These steps, in whole objects of the store and no more than fit in memory."""
    size = store.object_sizes("projection", "status")["time"]
    cells = int(np.prod(store.manifest.nodes["projection/status"]["shape"][1:]))
    for piece in stretches_of(size * max(_VALUES_AT_ONCE // (size * cells), 1), steps.stop):
        if piece.stop > steps.start:
            yield slice(max(piece.start, steps.start), piece.stop)


def _choose_sample(store: Store, axis: TimeAxis) -> tuple[list[slice], np.ndarray, int]:
    """The steps that have most results, well-covered cells of all depths, and the best step."""

    def results(steps: slice) -> Iterator[np.ndarray]:
        for piece in _pieces(store, steps):
            yield has_result(store.read_array("projection", "status", time=piece)).reshape(
                piece.stop - piece.start, -1
            )

    counts = np.concatenate([own.sum(axis=1) for own in results(slice(0, axis.size))])
    day = (axis.values.astype("datetime64[D]") - axis.start.astype("datetime64[D]")).astype(int)
    stretches = [
        slice(*np.searchsorted(day, [days.start, days.stop]).tolist())
        for days in sample_days(np.bincount(day, counts), _DAYS)
    ]
    cover = np.sum([own.sum(axis=0) for steps in stretches for own in results(steps)], axis=0)
    good = np.flatnonzero(cover >= np.median(cover[cover > 0]) / 2)
    good = good[np.argsort(store.read_array("projection", "depth").ravel()[good], kind="stable")]
    count = min(-(-good.size // _CELLS_FOR_EACH), _MOST_CELLS)
    cells = good[((np.arange(count) + 0.5) * good.size / count).astype(int)]
    return stretches, cells, stretches[0].start + int(counts[stretches[0]].argmax())


def _read_sample(
    store: Store, axis: TimeAxis, steps: slice, cells: np.ndarray, is_stratified: bool
) -> xr.Dataset:
    """The projection's inputs on (time, cell)."""
    depth = store.read("projection", ["depth"])["depth"]
    places = np.unravel_index(cells, depth.shape)
    chosen = {dim: xr.Variable("cell", own) for dim, own in zip(depth.dims, places, strict=True)}
    pieces = [read_inputs(store, time=piece).isel(chosen) for piece in _pieces(store, steps)]
    sample = xr.concat(pieces, "time", data_vars="minimal", coords="minimal", compat="override")
    sample["depth"] = "cell", depth.values[places]
    if is_stratified:
        given = read_profiles(store, axis, sample["time"].values)[PROFILE_FIELD]
        sample[PROFILE_FIELD] = given.isel(chosen, missing_dims="ignore").reset_coords(drop=True)
    # Without their longitudes the cells are no one's neighbours, and density has no gradient.
    sample = sample.reset_coords().drop_vars(["lon", "density"], errors="ignore")
    for name in sample.data_vars.keys() & {*_WIND}:
        sample[name] = sample[name].broadcast_like(sample["u"])
    return sample.transpose("time", ..., "cell")


def _vector(ds: xr.Dataset, *names: str) -> np.ndarray:
    """One variable, or two as the parts of a complex number."""
    first, *second = (ds[name].values.astype(float) for name in names)
    return first + 1j * second[0] if second else first


def _project(solve: Solver, inputs: xr.Dataset) -> Fields:
    """The results. Those still spinning up are left out, if there are others."""
    results = solve.project(inputs, slice(None)).transpose("time", ..., "cell")
    status = results["status"].values
    is_settled = has_result(status) & (status & ProjectionStatus.SPINNING_UP.value == 0)
    kept = is_settled if is_settled.any() else has_result(status)
    return {name: np.where(kept, _vector(results, *parts), np.nan) for name, (_, parts) in _RESULTS.items()}


def _with_nulls(solve: Solver, sample: xr.Dataset, nulls: int) -> list[Fields]:
    """The results of the real inputs, and of so many of the nulls. They are solved side by side."""
    shift = min(_WIND_SHIFT // solve.step_seconds, sample.sizes["time"] // 2)
    wind = sample[[name for name in _WIND if name in sample]]
    cases = [
        sample,
        sample.assign(lat=-sample["lat"]),
        sample.assign(stress_x=-sample["stress_x"], stress_y=-sample["stress_y"]),
        sample.assign(wind.roll(time=shift)),
    ][: 1 + nulls]
    together = _project(solve, xr.concat(cases, "cell", data_vars="all"))
    apart = {name: np.split(values, len(cases), axis=1) for name, values in together.items()}
    return [{name: own[case] for name, own in apart.items()} for case in range(len(cases))]


def _tides(series: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies (s-1) of the mean and of each tide both ways round, and their amplitudes."""
    kept, seconds = [0.0], step * np.arange(len(series))
    for speed in np.deg2rad([noaa.speed(name) for name in _TIDES]) / 3600:
        if speed * step < 0.9 * np.pi and np.abs(speed - np.array(kept)).min() * seconds[-1] >= np.pi:
            kept += [speed, -speed]
    waves, known = np.exp(1j * np.outer(seconds, kept)), np.isfinite(series)
    # A little damping keeps close tides from cancelling where there are samples and growing in the gaps.
    normal = np.einsum("tc,ti,tj->cij", known, waves.conj(), waves, optimize=True) + 0.5 * np.eye(len(kept))
    moments = np.where(known, series, 0).T @ waves.conj()
    return np.array(kept), np.linalg.solve(normal, moments[..., None])[..., 0].T


def _without_tides(series: np.ndarray, step: int) -> np.ndarray:
    frequencies, amplitudes = _tides(series, step)
    return series - np.exp(1j * np.outer(step * np.arange(len(series)), frequencies)) @ amplitudes


def _twins(
    samples: list[xr.Dataset], slopes: list[np.ndarray], step: int, roughness: float, sensed: float
) -> Iterator[tuple[xr.Dataset, Fields]]:
    """For each stretch, a twin's inputs and its truth.

    The columns are linear, with one viscosity profile for all time. They are driven by the cells' mean wind,
    and by the mean and the tides of the slopes that were found.
    """
    frequencies, slope_terms, stress_terms, phasors = [], [], [], []
    for sample, slope in zip(samples, slopes, strict=True):
        stress, seconds = _mean(_vector(sample, "stress_x", "stress_y"), 1), step * np.arange(len(slope))
        known = np.isfinite(stress)
        stress = np.interp(seconds, seconds[known], stress[known])
        windy = 2 * np.pi * fft.fftfreq(stress.size, step)
        is_slow = np.abs(windy) <= 2 * np.pi / _SHORTEST_PERIOD
        tidal, amplitudes = _tides(slope, step)
        frequencies.append(np.concatenate([tidal, windy[is_slow]]))
        slope_terms.append(np.pad(amplitudes, ((0, is_slow.sum()), (0, 0))))
        stress_terms.append(np.pad(fft.fft(stress, norm="forward")[is_slow], (tidal.size, 0)))
        phasors.append(np.exp(1j * np.outer(seconds, frequencies[-1])))
    depth = samples[0]["depth"].values[None].astype(float)
    terms = ColumnTerms(
        depth,
        np.concatenate(frequencies)[:, None, None] + coriolis(samples[0]["lat"].values),
        np.concatenate(slope_terms)[:, None],
        np.concatenate(stress_terms)[:, None, None],
    )
    few = linalg.block_diag(*(own[:: max(len(own) // 120, 1)] for own in phasors))
    column = WallColumn(terms, np.full(depth.shape, roughness), few)
    levels = [(weight, column.viscosity(sigma), *column.at(sigma)) for sigma, weight in column.quadrature()]
    surface = column.at(-np.minimum(sensed / depth, 0.5))[0]
    bed_stress = WATER_DENSITY * column.viscosity(-1.0) * column.at(-1.0)[1]

    edges = np.cumsum([0, *map(len, frequencies)])
    for number, sample in enumerate(samples):

        def series(values: np.ndarray, number: int = number) -> np.ndarray:
            return phasors[number] @ values[edges[number] : edges[number + 1], 0]

        shears = [weight * viscosity * np.abs(series(shear)) ** 2 for weight, viscosity, _, shear in levels]
        truth = {
            "eddy_viscosity": np.broadcast_to(column.mean_viscosity, sample["u"].shape),
            "dissipation": WATER_DENSITY * depth * np.sum(shears, axis=0),
            "slope": series(terms.slope),
            "bed_stress": series(bed_stress),
            "mean_current": series(np.sum([weight * current for weight, _, current, _ in levels], axis=0)),
        }
        measured = _vector(sample, "u", "v")
        current = series(surface) + _noise(measured, step, number) + 0 * measured
        stress = series(terms.stress) + 0 * _vector(sample, "stress_x", "stress_y")
        values = {"u": current.real, "v": current.imag, "stress_x": stress.real, "stress_y": stress.imag}
        changed: dict[str, Any] = {
            name: (("time", "cell"), own.astype(np.float32)) for name, own in values.items()
        }
        yield sample.drop_vars([PROFILE_FIELD, "wind_speed"], errors="ignore").assign(changed), truth


def _noise(measured: np.ndarray, step: int, seed: int) -> np.ndarray:
    """Random errors with the size and the persistence that each cell's own highest frequencies show."""
    rows = np.ascontiguousarray(measured.T, complex)
    noise = NoiseFilter(np.isfinite(rows), step, None, np.dtype(float)).noise(rows, np.zeros((len(rows), 2)))
    shape = np.sqrt(noise.spectrum / (noise.spectrum.mean(axis=1, keepdims=True) + 1e-30))
    white = np.random.default_rng(seed).normal(size=(2, *shape.shape))
    u, v = fft.ifft(fft.fft(white) * shape).real[..., : len(measured)] * np.sqrt(noise.variance.T)[..., None]
    return (u + 1j * v).T


def _mean(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    known = np.isfinite(values)
    count = known.sum(axis)
    return np.where(count > 0, np.where(known, values, 0).sum(axis) / np.maximum(count, 1), np.nan)


def _daily(time: np.ndarray, values: np.ndarray, by_cell: bool = False) -> np.ndarray:
    """Each day's mean, over the cells too unless `by_cell`. A day needs half the samples of the best."""
    days = np.split(values, np.unique(time.astype("datetime64[D]"), return_index=True)[1][1:])
    axis = 0 if by_cell else None
    counts = np.array([np.isfinite(own).sum(axis) for own in days])
    return np.where(counts >= counts.max(axis=0) / 2, [_mean(own, axis) for own in days], np.nan)
