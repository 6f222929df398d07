"""Speed of the viscosity retrieval against the paper's way, and how it grows with levels and profiles."""

import time

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_time, report
from velproj.analysis.profiles import retrieve_viscosity
from velproj.core.constants import WATER_DENSITY, coriolis
from velproj.kernels.mixing import kpp_viscosity
from velproj.kernels.profiles import cost
from velproj.kernels.profiles.retrieval import Options, forward, make_profile, model_grid
from velproj.kernels.wind import wind_stress

LAT, BASE = 43.0, 30.0
STRESS = float(wind_stress(12.0, 0.0, "sentchev")[0])
SAME_COST = 0.01  # one standard error of one control adds 0.5


def twin(depth: np.ndarray, profiles: int, layer: float = 17.0, seed: int = 0) -> xr.Dataset:
    """Synthetic profiles of a KPP viscosity under 12 m/s of wind, with 2 cm/s of noise."""
    fine = np.linspace(0, depth[-1], 3001)
    viscosity = 1e-4 + kpp_viscosity(fine, layer, STRESS)
    current = np.interp(depth, fine, forward(fine, viscosity, float(coriolis(LAT)), STRESS / WATER_DENSITY))
    noise = 0.02 * np.random.default_rng(seed).normal(size=(2, profiles, depth.size))
    fields = {"u": current.real + noise[0], "v": current.imag + noise[1]}
    ds = xr.Dataset({name: (("time", "z"), values) for name, values in fields.items()}, {"z": -depth})
    return ds.assign(stress_x=STRESS, stress_y=0.0, lat=LAT, truth=("z", np.interp(depth, fine, viscosity)))


def papers_way(profile: cost.Profile, prior: cost.Prior, goal: float) -> tuple[float, int]:
    """The cost that SciPy's L-BFGS reaches, and its evaluations, inverting the Ekman matrix in each.

    It is stopped as soon as it comes down to the goal, and gets the terms of the prior in compiled form.
    """
    thickness = np.diff(profile.depth)
    volume = (np.append(thickness, 0) + np.append(0, thickness)) / 2
    layers = np.arange(thickness.size)

    def evaluate(controls: np.ndarray) -> tuple[float, np.ndarray]:
        viscosity, stress = cost.unpack(profile, prior, controls)
        conductance = viscosity / thickness
        matrix = np.diag(
            np.append(conductance, 0) + np.append(0, conductance) + 1j * profile.coriolis * volume
        )
        matrix[layers, layers + 1] = matrix[layers + 1, layers] = -conductance
        inverse = np.linalg.inv(matrix)
        current = inverse[:, 0] * stress
        misfit = (current - profile.observed) * profile.present
        value, variance = cost.misfit_cost(profile, misfit)
        adjoint = inverse @ misfit.conj() / variance
        penalty, gradient = cost.prior_cost(prior, controls)
        shears = (np.diff(adjoint) * np.diff(current)).real / thickness
        gradient[:-2] -= 2 * prior.first_guess * controls[:-2] * shears
        gradient[-2:] += profile.stress_error * np.array([adjoint[0].real, -adjoint[0].imag])
        return value + penalty, gradient

    def stop(intermediate_result) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    start = np.append(np.ones(thickness.size), [0, 0])
    found = minimize(evaluate, start, jac=True, method="L-BFGS-B", callback=stop)
    return found.fun, found.nfev


def against_paper(smoothing: float, count: int = 12) -> None:
    depth = np.linspace(0, BASE, 61)  # 60 values of the viscosity, as in the paper
    ds = twin(depth, 20 * count)
    ours = retrieve_viscosity(ds, background="after", smoothing=smoothing)
    our_time = best_time(lambda: retrieve_viscosity(ds, background="after", smoothing=smoothing))
    our_time /= ds.sizes["time"]
    options = Options(0.05 / WATER_DENSITY, np.nan, smoothing, 3, False)
    times, gaps, evaluations = [], [], []
    for row in range(count):
        current = ds["u"].values[row] + 1j * ds["v"].values[row]
        profile = make_profile(
            *model_grid(depth), current, float(coriolis(LAT)), STRESS / WATER_DENSITY, options
        )
        prior = cost.make_prior(profile, float(ours["first_guess"][row]), smoothing)
        (
            cost.misfit_cost(profile, current),
            cost.prior_cost(prior, np.ones(62)),
            cost.unpack(profile, prior, np.ones(62)),
        )
        began = time.process_time()
        _, calls = papers_way(profile, prior, float(ours["cost"][row]) + SAME_COST)
        times.append(time.process_time() - began)
        gaps.append(float(ours["cost"][row]) - papers_way(profile, prior, -np.inf)[0])
        evaluations.append(calls)
    label = f"smoothing = {smoothing:g}"
    report(f"{label}: ms a profile, through retrieve_viscosity", 1e3 * our_time)
    report(f"{label}: evaluations by the paper's way, median", np.median(evaluations))
    report(f"{label}: times faster than the paper's way", np.mean(times) / our_time, at_least=30)
    report(f"{label}: our cost less theirs run to its end, at worst", max(gaps), at_most=SAME_COST)


def growth() -> None:
    def seconds(levels: int, profiles: int) -> float:
        ds = twin(np.linspace(0, BASE, levels), profiles)
        return best_time(lambda: retrieve_viscosity(ds), repeats=2)

    base = seconds(60, 200)
    report("time for 8 times the levels, over 8 times the time", seconds(480, 200) / (8 * base), at_most=1.5)
    report(
        "time for 16 times the profiles, over 16 times the time", seconds(60, 3200) / (16 * base), at_most=1.3
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        against_paper(1.0)
        against_paper(0.0)
        growth()
