"""Close the loop: project surface currents made from the estuary model, and compare with its own fields.

The model is depth-averaged, so a profile is laid over it that has the model's mean current, wind stress and
bed stress. It is made in two ways, so that neither method is scored only on the viscosity that it assumes.
"""

from pathlib import Path

import numpy as np
import xarray as xr
from scipy.special import eval_legendre

from benchmarks.harness import report
from velproj.analysis.drag import build_estuary, simulate_estuary
from velproj.analysis.projection import project
from velproj.analysis.surface import fit_surface
from velproj.core.constants import VON_KARMAN, WATER_DENSITY, coriolis

MESH = Path(__file__).resolve().parents[2] / "shared/data/bathymetry/chesapeake-hgrid.ll"
SENSING_DEPTH = 1.0  # m
LEAST_DEPTH = 5.0  # m
SPIN_UP_HOURS = 48
_MODES = 40
_SUBSTEPS = 4


def synthetic_bay(resolution: float = 1.0) -> xr.Dataset:
    """A bay 100 km long that opens to the south, with a channel down the middle."""

    def depth(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        across, along = (lon + 76) / 0.17, (lat - 37) / 0.9
        return np.where((abs(across) < 1) & (along < 1), (20 - 8 * along) * (1 - 0.6 * across**2), -1.0)

    return build_estuary(
        depth,
        bbox=[-76.25, 36.95, -75.75, 38.0],
        resolution=(1.25 * resolution, resolution),
        mouth=[[-76.22, 37.0], [-75.78, 37.0]],
        inside=[-76.0, 37.5],
    )


def chesapeake() -> xr.Dataset:
    return build_estuary(
        str(MESH),
        bbox=[-77.35, 36.80, -75.60, 39.60],
        resolution=(1.25, 1.0),
        mouth=[[-76.02, 36.90], [-75.96, 37.16]],
        inside=[-76.1, 37.5],
    )


def run_model(grid: xr.Dataset, days: int) -> xr.Dataset:
    """The model's hourly fields under an M2 and K1 tide and a wind that turns round in 60 hours."""
    hours = np.arange(24 * days + 1)
    coords = {"time": np.datetime64("2021-01-01", "ns") + hours * np.timedelta64(1, "h")}
    level = 0.45 * np.cos(2 * np.pi * hours / 12.4206) + 0.06 * np.cos(2 * np.pi * hours / 23.9345)
    stress = 0.08 * np.exp(-2j * np.pi * hours / 60) * np.minimum(hours / 24, 1)
    wind = xr.Dataset({"stress_x": ("time", stress.real), "stress_y": ("time", stress.imag)}, coords)
    model = simulate_estuary(grid, xr.DataArray(level, coords), wind=wind)
    return model.assign(wind).assign(depth=grid["depth"].where(grid["depth"] >= LEAST_DEPTH))


def surface_current(model: xr.Dataset, viscosity: str) -> xr.DataArray:
    """u + i v at the sensing depth: the model's mean, plus the shear that wind and bed stress drive.

    In the eigenfunctions of vertical diffusion, which are Legendre polynomials for a parabolic viscosity and
    cosines for a uniform one, each amplitude obeys da/dt + (i f + decay) a = gain (T_wind -+ T_bed) / H.
    """
    wet = model["depth"].notnull().values
    depth, f = (
        model["depth"].values[wet],
        np.broadcast_to(coriolis(model["lat"].values)[:, None], wet.shape)[wet],
    )
    wind = (model["stress_x"] + 1j * model["stress_y"]).values / WATER_DENSITY
    bed = (model["bed_stress_x"] + 1j * model["bed_stress_y"]).values[:, wet] / WATER_DENSITY
    n = np.arange(1, _MODES + 1)[:, None]
    if viscosity == "parabolic":  # kappa u* H s (1 - s), at the fraction s of the depth
        rate, gain, shape = n * (n + 1), 2 * n + 1, eval_legendre(n, 1 - 2 * SENSING_DEPTH / depth)
    else:  # its depth mean, kappa u* H / 6
        rate, gain, shape = (n * np.pi) ** 2 / 6, 2 + 0 * n, np.cos(n * np.pi * SENSING_DEPTH / depth)

    amplitudes = np.zeros((_MODES, depth.size), complex)
    shear = np.zeros((wind.size, *wet.shape), complex)
    step = 3600 / _SUBSTEPS
    for hour in range(1, wind.size):
        for part in (np.arange(_SUBSTEPS) + 0.5) / _SUBSTEPS:
            top, bottom = (stress[hour - 1] * (1 - part) + stress[hour] * part for stress in (wind, bed))
            decay = 1j * f + rate * VON_KARMAN * np.sqrt(abs(top) + abs(bottom)) / depth
            steady = gain * (top - (-1) ** n * bottom) / (depth * decay)
            amplitudes = steady + (amplitudes - steady) * np.exp(-decay * step)
        shear[hour, wet] = (amplitudes * shape).sum(axis=0)
    return (model["mean_u"] + 1j * model["mean_v"] + shear).where(model["depth"].notnull())


def close_loop(model: xr.Dataset, current: xr.DataArray, **settings: object) -> dict[str, float]:
    """The rms error of each projected field over the rms of the model's, and the gain of the bed stress."""
    radar = model[["depth", "stress_x", "stress_y"]].assign(u=current.real, v=current.imag)
    scored = {"time": slice(SPIN_UP_HOURS, -6)}
    found, model = (
        project(radar, measurement_depth=SENSING_DEPTH, **settings).isel(scored),
        model.isel(scored),
    )
    pairs = {
        name: [ds[x] + 1j * ds[y] for ds in (found, model)]
        for name, (x, y) in {
            "slope": ("slope_x", "slope_y"),
            "bed stress": ("bed_stress_x", "bed_stress_y"),
            "mean current": ("mean_u", "mean_v"),
        }.items()
    }
    surface = fit_surface(found)
    eta = surface["eta"].where(surface["eta_patch"] == 1)
    level = model["water_level"].where(eta.notnull())
    pairs["sea level"] = [eta, level - level.mean(["lat", "lon"])]

    figures = {}
    for name, (estimate, true) in pairs.items():
        energy = float((abs(true.where(estimate.notnull())) ** 2).mean())
        figures[name] = float(np.sqrt((abs(estimate - true) ** 2).mean() / energy))
        if name == "bed stress":
            figures["bed stress gain"] = float((estimate * true.conj()).real.mean() / energy)
    return figures


def model_roughness(model: xr.Dataset) -> float:
    """The roughness length z0, in m, that the model's drag stands for: c_D = (kappa / (ln(H / z0) - 1))^2."""
    stress, speed = (
        np.hypot(model[x], model[y]) for x, y in (("bed_stress_x", "bed_stress_y"), ("mean_u", "mean_v"))
    )
    drag = stress.mean("time") / (WATER_DENSITY * (speed**2).mean("time"))
    return float((model["depth"] * np.exp(-1 - VON_KARMAN / np.sqrt(drag))).median())


def main() -> None:
    bays = {"synthetic bay": synthetic_bay} | ({"Chesapeake Bay": chesapeake} if MESH.exists() else {})
    for name, build in bays.items():
        model = run_model(build(), days=7)
        report(f"{name}: the model's roughness, mm", 1e3 * (roughness := model_roughness(model)))
        cases = {
            "modal": {"method": "modal"},
            "column": {"method": "column"},
            "column, matched": {"method": "column", "roughness": roughness, "buoyancy_frequency": 0},
        }
        for viscosity in ("parabolic", "uniform"):
            current = surface_current(model, viscosity)
            for case, settings in cases.items():
                figures = close_loop(model, current, **settings)
                listed = ", ".join(f"{figure} {value:.2f}" for figure, value in figures.items())
                print(f"{name}, {viscosity} viscosity, {case}: {listed}", flush=True)


if __name__ == "__main__":
    main()
