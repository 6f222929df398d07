"""One day's controls: the forcing that they give, its linearisation, and what is known of them beforehand.

The vector holds, in order: the change of stress (slots, east and north, nodes; Pa), the change of level at
the mouth (hours 1 to 24, knots; m), and then gain, lag (h), ln c_D at the typical depth, and alpha. n and
alpha are strongly correlated, while these last two hardly are.
"""

import numpy as np
from scipy import linalg

from velproj.analysis.drag.estuary import Estuary, hat_weights
from velproj.analysis.drag.forcing import FirstGuess
from velproj.core.constants import GRAVITY
from velproj.kernels.drag.model import EstuaryForcing

HOURS = 24
GAIN, LAG, LOG_DRAG, ALPHA = -4, -3, -2, -1
TIDE = [GAIN, LAG]
TIDE_ERRORS = np.array([0.2, 1.0])
# How long an error of the first guess lasts, h.
_STRESS_MEMORY = 12.0
_LEVEL_MEMORY = 48.0
# A mouth cell departs from the mouth's mean by this share of the mean's error.
_CROSS_MOUTH_SHARE = 0.2


class ControlLayout:
    """Where each control lies in the vector, which are fitted, and their prior."""

    def __init__(self, estuary: Estuary) -> None:
        self.estuary, settings = estuary, estuary.settings
        slots = HOURS // settings.wind_hours if "wind" in settings.estimate else 0
        self.nodes = len(estuary.node_weights)
        self.knots = len(estuary.mouth_basis) if "boundary" in settings.estimate else 0
        self.stress = slice(0, slots * 2 * self.nodes)
        self.level = slice(self.stress.stop, self.stress.stop + HOURS * self.knots)
        self.size = self.level.stop + 4
        self.fits_drag = "drag" in settings.estimate
        is_free = [True] * self.level.stop + [settings.fit_gain_and_lag] * 2 + [self.fits_drag] * 2
        self.free = np.flatnonzero(is_free)
        #: (hours, slots): which slot each hour belongs to.
        self.in_slot = (np.arange(HOURS)[:, None] // settings.wind_hours == np.arange(slots)).astype(float)
        self.stress_basis = estuary.stress_basis(estuary.node_weights)
        self.mouth_basis = estuary.mouth_basis[: self.knots]
        halves = 2 * 3600 // estuary.time_step
        #: (hours 0 to 24, half steps): linear interpolation in time.
        self.between_hours = hat_weights(np.arange(1, HOURS * halves + 1) / halves, np.arange(HOURS + 1))
        self.log_depth = np.log(estuary.mesh.depth / estuary.typical_depth)

        self.first_guess = np.zeros(self.size)
        drag = GRAVITY * settings.manning_n**2 / estuary.typical_depth ** (2 * settings.alpha)
        self.first_guess[GAIN:] = 1.0, 0.0, np.log(drag), settings.alpha
        errors = np.array([*TIDE_ERRORS, settings.drag_error, settings.alpha_error])
        self.precision = linalg.block_diag(
            self._stress_precision(slots), self._level_precision(), np.diag(errors**-2)
        )

    def drag(self, controls: np.ndarray) -> np.ndarray:
        """c_D on the faces."""
        return np.exp(controls[LOG_DRAG] - 2 * controls[ALPHA] * self.log_depth)

    def drag_at(self, controls: np.ndarray, depth: float) -> float:
        """c_D at a depth."""
        return np.exp(controls[LOG_DRAG] - 2 * controls[ALPHA] * np.log(depth / self.estuary.typical_depth))

    def hourly_stress(self, controls: np.ndarray) -> np.ndarray:
        """The change of stress in each hour, (24, 2 x nodes)."""
        return self.in_slot @ controls[self.stress].reshape(-1, 2 * self.nodes)

    def hourly_level(self, controls: np.ndarray) -> np.ndarray:
        """The change of the mouth's level at hours 1 to 24, (24, knots)."""
        return controls[self.level].reshape(HOURS, self.knots)

    def expected_level(self, midnight: np.ndarray) -> np.ndarray:
        """The prior mean of the change at the mouth, which fades from its value at the day's start."""
        return np.outer(np.exp(-np.arange(1, HOURS + 1) / _LEVEL_MEMORY), midnight).ravel()

    def _stress_precision(self, slots: int) -> np.ndarray:
        """The first guess's error, and the penalty of Spitz & Klinck's Eq. 12, for the day as a whole."""
        settings = self.estuary.settings
        apart = np.abs(np.subtract.outer(*[np.arange(slots) * settings.wind_hours] * 2))
        in_time = np.linalg.inv(np.exp(-apart / _STRESS_MEMORY))
        # Weather systems are larger than most bays, so most of the error is common to all the nodes.
        in_space = np.linalg.inv(settings.stress_error**2 * (0.9 + 0.1 * np.eye(self.nodes)))
        penalty = settings.wind_penalty / settings.level_error**2 * _roughness(self.nodes)
        return np.kron(in_time, np.kron(np.eye(2), in_space + penalty))

    def _level_precision(self) -> np.ndarray:
        """A first-order autoregression from the known value at midnight, and the penalty of Eq. 12."""
        settings = self.estuary.settings
        kept = np.exp(-1 / _LEVEL_MEMORY)
        surprise = (np.eye(HOURS) - kept * np.eye(HOURS, k=-1)) / np.sqrt(1 - kept**2)
        across = np.linalg.inv(settings.boundary_error**2 * (1 + _CROSS_MOUTH_SHARE**2 * np.eye(self.knots)))
        penalty = settings.boundary_penalty / settings.level_error**2 * _roughness(self.knots)
        return np.kron(surprise.T @ surprise, across) + np.kron(np.eye(HOURS), penalty)


def _roughness(size: int) -> np.ndarray:
    """R such that x R x is the sum of squared differences between neighbours."""
    differences = np.diff(np.eye(size), axis=0)
    return differences.T @ differences


class DayForcing:
    """The map from controls to the forcing of the day that starts at `hour`.

    `midnight` (knots,) is the change of the mouth's level with which the day before ended.
    """

    def __init__(self, layout: ControlLayout, guess: FirstGuess, hour: int, midnight: np.ndarray) -> None:
        self.layout, self.midnight = layout, midnight
        self._mouth, self._hours = guess.mouth, range(hour, hour + HOURS)
        base = guess.forcing(self._hours, layout.drag(layout.first_guess))
        self._base = base._replace(mouth=guess.mouth.slow(self._hours))

    def _tide(self, controls: np.ndarray, derivative: int = 0) -> np.ndarray:
        return self._mouth.tide(self._hours, controls[LAG], derivative)

    def _changes(self, controls: np.ndarray, midnight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        layout = self.layout
        level = (
            layout.between_hours.T @ np.vstack([midnight, layout.hourly_level(controls)]) @ layout.mouth_basis
        )
        return layout.hourly_stress(controls) @ layout.stress_basis, level.reshape(self._base.mouth.shape)

    def forcing(self, controls: np.ndarray) -> EstuaryForcing:
        stress, level = self._changes(controls, self.midnight)
        level += self._base.mouth + controls[GAIN] * self._tide(controls)
        return EstuaryForcing(self.layout.drag(controls), self._base.stress + stress, self._base.push, level)

    def tangent(self, controls: np.ndarray, change: np.ndarray) -> EstuaryForcing:
        """The change of the forcing for a small change of the controls."""
        stress, level = self._changes(change, 0 * self.midnight)
        level += change[GAIN] * self._tide(controls) - change[LAG] * controls[GAIN] * self._tide(controls, 1)
        drag = self.layout.drag(controls) * (change[LOG_DRAG] - 2 * change[ALPHA] * self.layout.log_depth)
        return EstuaryForcing(drag, stress, self._base.push, level)

    def adjoint(self, controls: np.ndarray, gradient: EstuaryForcing) -> np.ndarray:
        """The transpose of `tangent`."""
        stress, level = self.hourly_gradients(gradient)
        drag = self.layout.drag(controls) * gradient.drag
        scalars = [
            np.vdot(gradient.mouth, self._tide(controls)),
            -controls[GAIN] * np.vdot(gradient.mouth, self._tide(controls, 1)),
            drag.sum(),
            -2 * drag @ self.layout.log_depth,
        ]
        return np.concatenate([(self.layout.in_slot.T @ stress).ravel(), level.ravel(), scalars])

    def hourly_gradients(self, gradient: EstuaryForcing) -> tuple[np.ndarray, np.ndarray]:
        """The gradient over each hour's stress, (24, 2 x nodes), and mouth level, (24, knots)."""
        layout = self.layout
        level = gradient.mouth.reshape(-1, gradient.mouth.shape[-1]) @ layout.mouth_basis.T
        return gradient.stress @ layout.stress_basis.T, layout.between_hours[1:] @ level
