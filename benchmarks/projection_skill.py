"""How well the projection methods do: on real moorings, on exact solutions, and in their error bars.

The moorings are read from ../shared/data, and that part is passed over where they are absent.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.harness import report
from benchmarks.projection_turbulence import project_with_turbulence
from tests.projection import reference
from tests.projection.reference import M2, vector
from velproj.analysis.projection import lowpass_filter, project

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "moorings"
SITES = ["liverpool-bay", "obsea-winter", "obsea-summer", "vida", "long-beach"]
FREQUENCIES, ROUGHNESSES = [0.002, 0.004, 0.008], [0.0005, 0.002, 0.008]


class Mooring:
    """The top level stands in for the radar. Errors are rms vectors in cm/s at the levels below it."""

    def __init__(self, name):
        self.ds = xr.load_dataset(FOLDER / f"{name}.nc")[["u", "v", "depth", "stress_x", "stress_y"]]
        self.filtered, self.sigma = lowpass_filter(self.ds), self.ds.sigma.values
        self.observed = vector(self.filtered, "{}")
        self.step = float((self.ds.time[1] - self.ds.time[0]) / np.timedelta64(1, "s"))

    def error(self, profiles):
        margin = round(6 * 3600 / self.step)
        return 100 * np.sqrt(np.mean(abs(profiles - self.observed)[margin:-margin, 1:] ** 2))

    def project(self, method="column", **options):
        below = -self.sigma[0] * self.ds.depth
        return project(self.ds.isel(sigma=0), method, measurement_depth=below, sigma=self.sigma, **options)

    def score(self, method="column", **options):
        return self.error(vector(self.project(method, **options), "{}_profile"))

    def score_turbulence(self, breaking, buoyancy_frequency, roughness):
        current, stress = self.observed[:, 0], vector(self.filtered, "stress") / reference.RHO
        given = (current.astype(complex), stress.astype(complex), self.ds.depth.values.astype(float))
        site = (reference.coriolis(float(self.ds.lat)), -self.sigma, self.step)
        return self.error(project_with_turbulence(*given, *site, breaking, buoyancy_frequency, roughness))


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def leave_one_out(label, moorings, score, wind):
    """Each site's error with the settings that do best at the other four, and with the best for all five.

    `wind` names the setting for the wind's mixing, and three values of which the middle one may be held.
    """
    choices = {wind[0]: wind[1], "buoyancy_frequency": FREQUENCIES, "roughness": ROUGHNESSES}
    trials = [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]
    errors = np.array([[score(moorings[site], **trial) for site in SITES] for trial in trials])
    total = np.log(errors).sum(axis=1)
    held = np.array([trial[wind[0]] == wind[1][1] for trial in trials])
    columns = {f"{label}: best": errors[total.argmin()]}
    for case, allowed in (("wind held", held), ("all free", np.ones_like(held))):
        chosen = np.argmin(np.where(allowed[:, None], total[:, None] - np.log(errors), np.inf), axis=0)
        columns[f"{label}: {case}"] = errors[chosen, range(len(SITES))]
        print(f"  {label}, {case}, chosen without each site:", [tuple(trials[at].values()) for at in chosen])
    return pd.DataFrame(columns, SITES)


def on_moorings():
    moorings = {name: Mooring(name) for name in [*SITES, "bornholm"]}
    rows = {
        name: {
            "copy": mooring.error(mooring.observed[:, :1]),
            "line": mooring.error(mooring.observed[:, :1] * (1 + mooring.sigma) / (1 + mooring.sigma[0])),
            "modal": mooring.score("modal"),
            "column": mooring.score(),
        }
        for name, mooring in moorings.items()
    }
    parabolic = leave_one_out("parabola", moorings, Mooring.score, ("wind_factor", [0.5, 1, 2]))
    turbulent = leave_one_out("k", moorings, Mooring.score_turbulence, ("breaking", [100.0, 300.0, 1000.0]))
    table = pd.DataFrame(rows).T.join([parabolic, turbulent])
    five = table.loc[SITES]
    print(table.round(1).to_string())
    print(
        pd.DataFrame(
            {f"over {base}": five.div(five[base], axis=0).apply(geometric_mean) for base in ("copy", "modal")}
        )
        .T.round(3)
        .to_string()
    )
    report("column over copy, worst site", (five["column"] / five["copy"]).max(), at_most=1)
    report("column over copy, geometric mean", geometric_mean(five["column"] / five["copy"]), at_most=0.78)
    report("column over modal, geometric mean", geometric_mean(five["column"] / five["modal"]), at_most=0.70)

    for name, options in [
        ("liverpool-bay", {"buoyancy_frequency": 0.01}),
        ("bornholm", {"mixed_layer_depth": 20}),
        ("vida", {"mixed_layer_depth": 10}),
    ]:
        report(f"{name} with {options}, cm/s", moorings[name].score(**options))
    for name, mooring in moorings.items():
        windows, unbroken = mooring.project(), mooring.project(spin_up_hours=100000)
        slope, mean = (
            abs(vector(windows, part) - vector(unbroken, part)).max() for part in ("slope", "mean_{}")
        )
        size = np.sqrt(np.mean(abs(vector(unbroken, "slope")) ** 2))
        print(f"{name}: restarts move slope by {slope / size:.2%} of its rms, mean by {100 * mean:.2f} cm/s")


def on_exact_solutions():
    f, slope, t = reference.coriolis(37), 2e-6 - 1e-6j, reference.hours(72)[1]
    for depth, (name, frequencies) in itertools.product(
        (10, 30, 60), {"steady": [0], "M2": [M2, -M2]}.items()
    ):
        worst = {"modal": 0, "column": 0}
        for method, frequency, stress in itertools.product(worst, frequencies, (0, 0.1 + 0.05j)):
            phase = np.exp(1j * frequency * t)
            w = reference.ekman(0, depth, f, 0.01, slope, stress, frequency) * phase
            options = {"bed": "no_slip"} if method == "column" else {}
            result = project(
                reference.dataset(w, stress * phase, depth=depth, dtype="f4"),
                method,
                eddy_viscosity=0.01,
                **options,
            )
            worst[method] = max(
                worst[method], 100 * abs(vector(result, "slope") / (slope * phase) - 1)[12:].max()
            )
        report(f"{name} flow at {depth} m, modal slope error, %", worst["modal"])
        report(f"{name} flow at {depth} m, column slope error, %", worst["column"], at_most=3)


def in_twins():
    rows = {}
    for method, (noise, wind_error) in itertools.product(
        ("modal", "column"), [(0.07, 1.5), (0.07, 0), (0, 1.5)]
    ):
        true, measured = reference.twin(2000, noise=noise, wind_error=wind_error)
        estimate = project(measured, method, velocity_error=noise, wind_error=wind_error)
        rows[method, noise, wind_error] = reference.coverage(project(true, method), estimate)
    print("coverage of 90% intervals, by method, radar error and wind error (target 85 to 95)")
    print((100 * pd.DataFrame(rows).T).round(1).to_string())


if __name__ == "__main__":
    if FOLDER.is_dir():
        on_moorings()
    on_exact_solutions()
    in_twins()
