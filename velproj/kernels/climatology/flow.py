"""Weights by the strength of the tidal current, for quantities that go as its square or its cube.

The tide that was fitted to the samples gives the current at every hour, seen or not. The weights make five
functions of that current average to their means over all the hours. With q^2 the squared speed plus the
variance that the fit leaves, they are q^3, q, q u, q v and the rate of change of the energy. Dissipation,
viscosity, bed stress and the energy's tendency go as these.
"""

import numpy as np

from velproj.kernels.climatology.sums import Days, Sampling, daily_sums
from velproj.kernels.climatology.weights import SPEEDS, TidalCurrent, tidal_columns
from velproj.kernels.compiled import kernel

_FUNCTIONS, _CUBE = 5, 0
# For each function, times the share of the squared speed that the tidal fit leaves out.
_DAMPING, _LEAST_SHARE = np.diag([0.01, 0.05, 0.05, 0.05, 0.05]), 1e-4
_CELLS_AT_ONCE = 128


def flow_sampling(seen: np.ndarray, seconds: np.ndarray, days: Days, current: TidalCurrent) -> Sampling:
    """The weights of samples on (time, cell). Times that are absent from `seconds` count as unseen."""
    step = np.median(np.diff(seconds))
    places = np.round((seconds - seconds[0]) / step).astype(int)
    columns = tidal_columns(step * np.arange(places[-1] + 1))
    rates = (columns.view(complex) * 1j * SPEEDS / SPEEDS[1]).view(float)
    waves = np.stack([columns, rates], axis=1).astype(np.float32)
    weights, covariate = np.empty(seen.shape, np.float32), np.empty((days.count, seen.shape[1]))
    for first in range(0, seen.shape[1], _CELLS_AT_ONCE):
        own = slice(first, first + _CELLS_AT_ONCE)
        mask = np.ascontiguousarray(seen[:, own], np.float32)
        # In units of the rms speed, so that single precision serves for any quantity.
        mean, coefficients, variance = (part[..., own] for part in current)
        squared = (mean**2).sum(axis=0) + (coefficients**2).sum(axis=(0, 1)) / 2 + variance + 1e-300
        scaled = mean / squared**0.5, coefficients / squared**0.5, variance / squared
        functions = np.empty((len(waves), _FUNCTIONS, mask.shape[1]), np.float32)
        _evaluate(waves, *(np.ascontiguousarray(part, np.float32) for part in scaled), functions)

        target = functions.mean(axis=0)
        functions -= target
        scale = 1 / (np.sqrt(np.einsum("tkc,tkc->kc", functions, functions) / len(waves)) + 1e-4)
        functions = functions if places.size == len(waves) and np.diff(places).all() else functions[places]
        count = np.maximum(mask.sum(axis=0), 1)
        sums = np.zeros((_FUNCTIONS + 1, _FUNCTIONS, mask.shape[1]))
        _add_products(functions, mask, sums)
        bias, products = sums[-1] / count * scale, sums[:-1] / count * scale * scale[:, None]
        normal = (products - bias * bias[:, None]).transpose(2, 0, 1)
        normal += _DAMPING * (scaled[2] + _LEAST_SHARE)[:, None, None]
        pull = np.linalg.solve(normal, bias.T[..., None])[..., 0].T
        found = np.einsum("tkc,kc->tc", functions, (-pull * scale / count).astype(np.float32))
        found = (found + ((1 + (pull * bias).sum(axis=0)) / count).astype(np.float32)) * mask
        weights[:, own], covariate[:, own] = found, daily_sums(found * functions[:, _CUBE], days)
    return Sampling(weights, days, covariate=covariate)


@kernel
def _evaluate(
    waves: np.ndarray, mean: np.ndarray, coefficients: np.ndarray, variance: np.ndarray, functions: np.ndarray
) -> None:
    for step in range(len(waves)):
        # The rows hold u, v and their rates at first.
        cube, u, v, du, dv = (
            functions[step, 0],
            functions[step, 1],
            functions[step, 2],
            functions[step, 3],
            functions[step, 4],
        )
        for cell in range(u.size):
            u[cell], v[cell], du[cell], dv[cell] = mean[0, cell], mean[1, cell], 0, 0
        for column in range(waves.shape[2]):
            for part in range(2):
                own, value, change = (
                    coefficients[part, column],
                    functions[step, 1 + part],
                    functions[step, 3 + part],
                )
                wave, rate = waves[step, 0, column], waves[step, 1, column]
                for cell in range(u.size):
                    value[cell] += wave * own[cell]
                    change[cell] += rate * own[cell]
        for cell in range(u.size):
            east, north = u[cell], v[cell]
            squared = east * east + north * north + variance[cell]
            speed, gain = np.sqrt(squared), east * du[cell] + north * dv[cell]
            cube[cell], u[cell], v[cell], du[cell], dv[cell] = (
                speed * squared,
                speed,
                speed * east,
                speed * north,
                gain,
            )


@kernel
def _add_products(functions: np.ndarray, mask: np.ndarray, sums: np.ndarray) -> None:
    """Over the samples: the product of each two functions, and in a last row each by itself."""
    for step in range(len(mask)):
        seen = mask[step]
        for first in range(_FUNCTIONS):
            one, total = functions[step, first], sums[_FUNCTIONS, first]
            for cell in range(seen.size):
                total[cell] += seen[cell] * one[cell]
            for second in range(first + 1):
                other, product = functions[step, second], sums[first, second]
                for cell in range(seen.size):
                    product[cell] += seen[cell] * one[cell] * other[cell]
    for first in range(_FUNCTIONS):
        for second in range(first):
            for cell in range(mask.shape[1]):
                sums[second, first, cell] = sums[first, second, cell]
