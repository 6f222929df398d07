"""Whether the error bars are honest. With `--fit`, find the coefficients of each method's own error."""

import argparse
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize

from benchmarks.harness import report
from tests.projection import truth
from tests.projection.truth import CHOSEN_ON, LEFT_OUT, QUANTITIES, coverage, measured, project_columns
from velproj.analysis.climatology.budgets import MEAN_ERRORS
from velproj.analysis.projection import errors
from velproj.kernels.projection.total_error import TERMS

METHODS = ("modal", "column", "turbulent")
NOISE = 0.05
PROFILE = {"profile": QUANTITIES["profile"]}
COVERED = 0.91  # a little over 90%, since columns that were not fitted are missed more often


def on_columns(method, stations, noise=NOISE, given=None, **options):
    """The errors are stated as they are: the wind has none, and `turbulent` finds the current's."""
    stated = {"wind_error": 0.0} | ({} if method == "turbulent" else {"velocity_error": noise})
    given = measured(round(100 * noise), noise) if given is None else given
    return project_columns(given, method, stations, sigma=truth.columns().sigma.values, **stated | options)


def on_mooring(method, name):
    mooring = truth.Mooring(name)
    return mooring.project(method).isel(mooring.scored), mooring.observed


def terms_of(method, run, quantities=QUANTITIES):
    """For each quantity: the squared misses, the input's variance, and that of a unit of each term."""

    def flat(names, values):
        return np.concatenate([values(name).values.ravel() for name in names]).astype(float)

    def with_coefficients(row):
        with mock.patch.dict(errors.COEFFICIENTS, {method: [row] * len(QUANTITIES)}):
            return run()

    result, true = with_coefficients([0.0] * TERMS)
    runs, terms = [result, *(with_coefficients(row)[0] for row in np.eye(TERMS))], {}
    for quantity, names in quantities.items():
        noise, *units = (flat(names, lambda name, ds=ds: ds[f"{name}_error"]) ** 2 for ds in runs)
        misses = flat(names, lambda name: result[name] - true[name]) ** 2
        terms[quantity] = misses, noise, (np.array(units) - noise).clip(0)
    return terms


def fit_row(misses, noise, terms):
    """The coefficients that best give a high percentile of the misses, scaled to cover that share."""
    used = terms.mean(axis=1) > 0
    miss, terms = np.sqrt(misses), terms[used]
    start = np.log(np.median(misses) / terms.mean(axis=1) / 3)

    def score(logarithms):
        # In logarithms, so that calm water counts as much as a tide race.
        squares = np.exp(logarithms)
        variance = noise + squares @ terms
        excess = np.log(np.maximum(miss, 1e-30) / (1.645 * np.sqrt(variance)))
        weight = np.where(excess > 0, COVERED, COVERED - 1)
        return (weight * excess).mean(), -0.5 * squares * (terms @ (weight / variance)) / miss.size

    squares = np.exp(minimize(score, start, jac=True, method="L-BFGS-B", options={"gtol": 1e-7}).x)
    scale = brentq(lambda k: np.mean(misses <= 1.645**2 * (noise + k * squares @ terms)) - COVERED, 1e-3, 1e3)
    row = np.zeros(used.size)
    row[used] = np.sqrt(scale * squares) * (
        np.mean(squares[:, None] * terms / (noise + squares @ terms), 1) > 0.005
    )
    return row


def fit():
    """On the columns. Real profiles stray further than GOTM's, so for those the moorings count a third."""
    random = np.random.default_rng(0)
    for method in METHODS:
        cases = [
            terms_of(method, partial(on_columns, method, CHOSEN_ON, noise)) for noise in (0.02, 0.05, 0.08)
        ]
        share = sum(case["profile"][0].size for case in cases) // (2 * len(truth.MOORINGS_CHOSEN_ON))
        for name in truth.MOORINGS_CHOSEN_ON:
            parts = terms_of(method, partial(on_mooring, method, name), PROFILE)["profile"]
            drawn = random.integers(parts[0].size, size=share)
            cases.append({"profile": [part[..., drawn] for part in parts]})
        print(f'    "{method}": [')
        for name in QUANTITIES:
            parts = zip(*(case[name] for case in cases if name in case), strict=True)
            row = fit_row(*(np.concatenate(part, axis=-1) for part in parts))
            print(f"        [{', '.join(f'{value:.3g}' for value in row)}],  # {name}")
        print("    ],")


def misses_of_means(method, stations, quantity):
    """The squared errors of the time means, and the squares of the mean and the deviation that scale them."""
    parts = []
    for noise in (0.02, 0.05, 0.08):
        result, true = on_columns(method, stations, noise)
        own = [result[name] for name in QUANTITIES[quantity]]
        scales = sum(item.mean("time") ** 2 for item in own), sum(item.var("time") for item in own)
        parts += [[(item - true[item.name]).mean("time") ** 2, *scales] for item in own]
    misses, *terms = np.concatenate(parts, axis=1).astype(float)
    return misses, np.array(terms)


def fit_means():
    for method, rows in MEAN_ERRORS.items():
        print(f'    "{method}": {{')
        for quantity in rows:
            misses, terms = misses_of_means(method, CHOSEN_ON, quantity)
            print(
                f'        "{quantity}": ({", ".join(f"{value:.3g}" for value in fit_row(misses, 0, terms))}),'
            )
        print("    },")


def covered_means(method, quantity):
    misses, terms = misses_of_means(method, LEFT_OUT, quantity)
    return np.mean(misses <= 1.645**2 * (np.square(MEAN_ERRORS[method][quantity]) @ terms))


def table(title, rows):
    print(f"\n{title}\n{(100 * pd.DataFrame(rows).T).round().astype(int).to_string()}")


def check():
    rows = {
        (method, label): coverage(*on_columns(method, stations))
        for method in METHODS
        for label, stations in (("chosen on", CHOSEN_ON), ("left out", LEFT_OUT))
    }
    table("90% intervals that hold the truth, %, with 5 cm/s of noise and a true wind", rows)
    cases = {
        "wind_error left at 1.5": {"wind_error": 1.5},
        "the same, noise stated": {"wind_error": 1.5, "velocity_error": NOISE},
        "wind off by 1.5 m/s": {"given": measured(1, NOISE, wind_error=1.5), "wind_error": 1.5},
        "2 cm/s of noise": {"noise": 0.02},
        "10 cm/s of noise": {"noise": 0.1},
        "noise that lasts for hours": {"given": measured(1, NOISE, correlation=0.6)},
    }
    others = {
        (method, label): coverage(*on_columns(method, LEFT_OUT, **options))
        for method in METHODS
        for label, options in cases.items()
    }
    table("the same on the columns left out, with other inputs", others)
    means = {
        method: {name: covered_means(method, name) for name in own} for method, own in MEAN_ERRORS.items()
    }
    table("the method's error in a climatology's means, on the columns left out", means)
    twins = {}
    for method in METHODS:
        perfect = on_columns(method, LEFT_OUT, noise=0.0)[0]
        twins[method, "current"] = coverage(on_columns(method, LEFT_OUT, method_error=False)[0], perfect)
        windy = {"given": measured(1, 0.0, wind_error=1.5), "wind_error": 1.5, "method_error": False}
        twins[method, "wind"] = coverage(on_columns(method, LEFT_OUT, 0.0, **windy)[0], perfect)
    table("the input's error alone, against the result of perfect inputs", twins)
    moorings = (*truth.MOORINGS_CHOSEN_ON, *truth.MOORINGS_LEFT_OUT)
    real = {
        method: {name: coverage(*on_mooring(method, name), PROFILE)["profile"] for name in moorings}
        for method in METHODS
    }
    table("profiles at real moorings, with default settings", real)
    for method in METHODS:
        covered = 100 * rows[method, "left out"]["slope"]
        report(f"{method}: slopes covered on the columns left out, %", covered, at_least=85)
        report("  the same", covered, at_most=95)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", action="store_true")
    if not truth.DATA.is_dir():
        print(f"Passed over: the GOTM columns and the moorings are not in {truth.DATA}.")
    elif parser.parse_args().fit:
        fit()
        fit_means()
    else:
        check()
