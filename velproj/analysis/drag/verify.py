"""The two checks of an adjoint that Spitz & Klinck (1998) describe, for any grid."""

from typing import Any

import numpy as np
import xarray as xr

from velproj.analysis.drag.controls import HOURS, ControlLayout, DayForcing
from velproj.analysis.drag.estuary import Estuary
from velproj.analysis.drag.fit import DayProblem
from velproj.analysis.drag.forcing import FirstGuess
from velproj.analysis.entry import takes_datasets
from velproj.core.constants import M2_FREQUENCY
from velproj.settings.drag import DragSettings
from velproj.settings.loading import validate

_GAUGES = 10
_STEPS = 10.0 ** -np.arange(1, 8)


def trial_problem(estuary: Estuary, seed: int = 0) -> tuple[DayProblem, np.ndarray]:
    """A day of tide, wind and pressure with random observations, and controls off their prior."""
    random = np.random.default_rng(seed)
    hours = np.arange(4 * HOURS + 1)
    ends = 0.5 * np.cos(3600 * M2_FREQUENCY * hours[:, None] - [0, 0.05])
    points = estuary.weather_axes[0].size * estuary.weather_axes[1].size
    weather = (
        random.normal(size=(1, 3, points))
        * np.array([0.1, 0.1, 20.0])[:, None]
        * np.cos(hours / 9)[:, None, None]
    )
    guess, layout = FirstGuess(estuary, ends, weather), ControlLayout(estuary)
    cells = random.integers(estuary.area.size, size=_GAUGES)
    model = estuary.model(estuary.locate(estuary.lat[cells], estuary.lon[cells])[0])
    spin_up = model.run(
        model.at_rest(), guess.forcing(range(HOURS), layout.drag(layout.first_guess), cold_start=0)
    )
    day = DayForcing(layout, guess, HOURS, np.zeros(layout.knots))
    observed = random.normal(scale=0.2, size=(HOURS, _GAUGES))
    problem = DayProblem(
        model, day, spin_up.states[-1], observed, layout.first_guess, layout.precision, 0.03**2
    )
    return problem, layout.first_guess + _random_change(layout, random) / 4


def _random_change(layout: ControlLayout, random: np.random.Generator) -> np.ndarray:
    """A draw from the prior of the fitted controls."""
    change = np.zeros(layout.size)
    factor = np.linalg.cholesky(layout.precision[np.ix_(layout.free, layout.free)])
    change[layout.free] = np.linalg.solve(factor.T, random.normal(size=layout.free.size))
    return change


@takes_datasets
def check_adjoint(grid: xr.Dataset, *, seed: int = 0, **options: Any) -> xr.Dataset:
    """Check the tangent-linear model A, its adjoint and the gradient on a grid, over a day of tide and wind.

    Args:
        grid: From `build_estuary`.
        seed: Chooses the gauges and the directions tested.
        **options: Any key of the [drag] section. By default every control is tested.

    Returns:
        `dot_product_error`, the relative difference of <A u, A u> and <A' A u, u>, which should be under
        1e-10; and on `step` the `taylor_ratio` (J(x + step u) - J(x)) / (step u . grad J), which should tend
        to 1 in proportion to the step until rounding takes over.
    """
    settings = validate(DragSettings, {"estimate": ["drag", "wind", "boundary"]} | options, "check_adjoint")
    problem, controls = trial_problem(Estuary(grid, settings), seed)
    change = _random_change(problem.day.layout, np.random.default_rng(seed + 1))
    response = problem.tangent(controls, change)
    error = abs(problem.adjoint(controls, response) @ change / np.square(response).sum() - 1)
    cost, slope = problem.cost(controls), problem.gradient(controls) @ change
    ratios = [(problem.cost(controls + step * change) - cost) / (step * slope) for step in _STEPS]
    return xr.Dataset({"dot_product_error": error, "taylor_ratio": ("step", ratios)}, {"step": _STEPS})
