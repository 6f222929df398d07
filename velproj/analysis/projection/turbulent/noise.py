"""A filter that keeps the tides whole, and of the rest keeps what stands above the record's own noise.

Series are complex, u + i v, on (cell, time) or (cell, member, time). No cell's result depends on the others.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from velproj.kernels.projection.products import along_rows, mixed_rows
from velproj.kernels.tides import noaa
from velproj.kernels.tides.least_squares import design_matrix, unit_phasors

DAY = 86400.0
_TIDES = ("M2", "K1", "M4", "S2", "O1", "N2", "M6", "MS4")  # in the order in which a record resolves them
_PADDING = 2 * DAY  # between the two ends, which a Fourier transform joins
# The noise is measured in two bands, given as fractions of the highest frequency of hourly data.
_MIDDLE_BAND, _HIGH_BAND = (0.3, 0.5), (0.6, 1.0)
_MOST_CORRELATION = 0.6  # of the noise from one hour to the next
_FEWEST_SAMPLES = 20  # to measure the noise from
TYPICAL_NOISE = 0.07  # m s-1, for shorter records
_TIDE_MARGIN = 2.5  # a tide with this many times the power that noise would give it is halved
# The spectrum is averaged over this half-width: the least in cycles a day, and a share of the frequency.
_SMOOTHING = (0.15, 0.15)
_NEGLIGIBLE = 1e-7  # m2 s-2: noise far below this, such as rounding, takes nothing away
_LONGEST_STEP = 4 * 3600.0  # in sparser data the tide looks like noise, so nothing is taken away
_FADING = DAY / 2
_LONGEST_RAMP = 6
_REFILLS = 2


class Filtered(NamedTuple):
    """A series, its rate of change, and the gains that made it."""

    value: np.ndarray
    rate: np.ndarray
    gain: np.ndarray  # on (cell, frequency)
    tide_gain: np.ndarray  # on (cell, column of the tidal fit)


class Noise(NamedTuple):
    """The noise of each cell."""

    variance: np.ndarray  # (cell, 2): of u and of v
    spectrum: np.ndarray  # (cell, frequency): of u + i v, with a mean of the two variances' sum


def fill_gaps(series: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """Straight lines across the gaps of (cell, time), and the nearest value beyond the ends; else zero."""
    known = np.isfinite(series) if known is None else known
    if known.all():
        return series
    before, after = _neighbours(known)
    steps, values = known.shape[1], np.where(known, series, 0)
    start, end = np.where(before < 0, after, before) % steps, np.where(after == steps, before, after) % steps
    first, last = np.take_along_axis(values, start, 1), np.take_along_axis(values, end, 1)
    share = ((np.arange(steps) - start) / np.maximum(end - start, 1)).astype(series.real.dtype)
    return first + (last - first) * share


def _neighbours(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last known step up to each, or -1, and the first from it on, or the number of steps."""
    index = np.arange(known.shape[1], dtype=np.int32)
    after = np.minimum.accumulate(np.where(known, index, index.size)[:, ::-1], axis=1)[:, ::-1]
    return np.maximum.accumulate(np.where(known, index, -1), axis=1), after


@lru_cache(maxsize=4)
def _tidal_columns(steps: int, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns of the tidal fit, their rates, and how many samples each needs to be told from the rest."""
    speeds = np.deg2rad([noaa.speed(name) for name in _TIDES]) / 3600
    speeds = speeds[speeds * step < 0.9 * np.pi]
    nearest = np.array([np.abs(speed - np.append(speeds[:at], 0)).min() for at, speed in enumerate(speeds)])
    phasors = unit_phasors(np.outer(step * np.arange(steps), speeds))
    rates = design_matrix(1j * speeds * phasors)
    rates[:, 0] = 0
    return design_matrix(phasors), rates, np.concatenate([[0], *[np.pi / nearest / step] * 2])


class NoiseFilter:
    """The filter for cells that were measured at the steps `known`, on (cell, time)."""

    def __init__(self, known: np.ndarray, step: float, cutoff: float | None, dtype: np.dtype) -> None:
        self.known, self.step, self.count = known, step, known.sum(axis=1)
        self._dtype, self._steps = dtype, known.shape[1]
        self._length = fft.next_fast_len(self._steps + max(8, round(_PADDING / step)))
        #: In cycles a second; positive is anticlockwise.
        self.frequency = fft.fftfreq(self._length, step)
        self._lowpass = 1 / (1 + (self.frequency * (cutoff or 0)) ** 8).astype(dtype)
        self._adapts = cutoff is not None and step <= _LONGEST_STEP

        columns, rates, needed = _tidal_columns(self._steps, step)
        self._columns, self._rates = (np.ascontiguousarray(own.T, dtype) for own in (columns, rates))
        resolved = self.count[:, None] >= needed
        both = resolved[:, :, None] & resolved[:, None]
        normal, (row, column) = np.empty(both.shape), np.triu_indices(needed.size)
        products = columns.T[row] * columns.T[column]
        normal[:, row, column] = normal[:, column, row] = along_rows(known.astype(float), products)
        # A little damping keeps close tides from cancelling where there are samples and growing in the gaps.
        self._inverse = np.linalg.inv(normal * both + np.diag(np.where(needed > 0, 0.1, 1e-9))) * both

    def tides(self, series: np.ndarray) -> np.ndarray:
        """The coefficients of the mean and the tides, with columns in place of time."""
        known = self.known if series.ndim == 2 else self.known[:, None]
        moments = _by_parts(along_rows, series if known.all() else np.where(known, series, 0), self._columns)
        inverse = self._inverse if series.ndim == 2 else self._inverse[:, None]
        return (inverse * moments[..., None, :]).sum(axis=-1).astype(series.dtype)

    def without_tides(self, series: np.ndarray) -> np.ndarray:
        """A series less its mean and its tides."""
        return series - _waves(self.tides(series), self._columns)

    def noise(self, series: np.ndarray, stated: np.ndarray) -> Noise:
        """The noise that the highest frequencies show. A short record has the `stated` variance (cell, 2).

        A radar's errors last for hours, so the spectrum is that of a first-order autoregression.
        """
        spectrum = self._transform(self._continued(self.without_tides(series)))
        unit = max(self.step, 3600.0)
        place = 2 * unit * np.abs(self.frequency)
        middle, high = (
            np.flatnonzero((place >= low) & (place <= top)) for low, top in (_MIDDLE_BAND, _HIGH_BAND)
        )
        power = _squared(spectrum)
        levels = [_mean(power.take(band, 1)) / self._white_power(band) for band in (middle, high)]

        correlations = np.linspace(0, _MOST_CORRELATION if self.step <= 3600 else 0, 61)[:, None]
        shapes = (1 - correlations**2) / (
            1 + correlations**2 - 2 * correlations * np.cos(np.pi * place.clip(0, 1))
        )
        tilts = shapes[:, middle].mean(axis=1) / shapes[:, high].mean(axis=1)
        # Chance alone tilts a white spectrum, so only what exceeds that counts.
        chance = 1 + 3 / np.sqrt(np.maximum(self.count * self.step / unit, 1))
        chosen = np.searchsorted(tilts, levels[0] / np.maximum(levels[1], 1e-30) / chance).clip(0, 60)
        noise = shapes[chosen] * (levels[1] / shapes[:, high].mean(axis=1)[chosen])[:, None]

        # Anticlockwise and clockwise parts that go together make the noise greater in one direction.
        together = _mean((spectrum.take(high, 1) * spectrum.take(-high, 1)).real)
        excess = together / np.maximum(_mean(power.take(high, 1)), 1e-30)
        variance = _mean(noise)[:, None] * np.stack([1 + excess, 1 - excess], axis=1).clip(0.05) / 2
        is_short = (self.count < _FEWEST_SAMPLES)[:, None]
        variance = np.where(is_short, np.where(stated > 0, stated, TYPICAL_NOISE**2), variance)
        noise = np.where(is_short, variance.sum(axis=1, keepdims=True), noise)
        return Noise(variance.astype(self._dtype), noise.astype(self._dtype))

    def __call__(self, series: np.ndarray, noise: Noise) -> Filtered:
        """The Wiener filter of a series on (cell, time). Gaps get the tides and a smooth remainder."""
        tides = self.tides(series)
        rest = self._continued(series - _waves(tides, self._columns))
        spectrum = self._transform(rest)
        gain, tide_gain = np.ones(spectrum.shape, self._dtype), np.ones(tides.shape, self._dtype)
        if self._adapts:
            count = np.maximum(self.count, 1).astype(self._dtype)[:, None]
            power = self._smoothed(_squared(spectrum)) / count
            gain = (1 - noise.spectrum / (power + _NEGLIGIBLE)).clip(0) * self._lowpass
            waves = tides.shape[1] // 2
            strength = _squared(tides[:, 1 : waves + 1]) + _squared(tides[:, waves + 1 :])
            # A tide passes whole if it stands well above what noise alone would give it.
            chance = (
                _TIDE_MARGIN
                * 4
                * noise.variance.sum(axis=1, keepdims=True)
                / (count * strength + _NEGLIGIBLE)
            )
            tide_gain[:, 1:] = np.tile(1 / (1 + chance**2), 2)
        for _ in range(0 if self.known.all() else _REFILLS):
            smooth = fft.ifft(spectrum * gain)[:, : self._steps]
            spectrum = self._transform(np.where(self.known, rest, smooth))
        value, rate = self._series(spectrum * gain)
        tides = tides * tide_gain
        value, rate = value + _waves(tides, self._columns), rate + _waves(tides, self._rates)
        return Filtered(value, rate, gain, tide_gain)

    def again(self, series: np.ndarray, first: Filtered, certain: np.ndarray) -> np.ndarray:
        """A series without gaps, less the frequencies at which another was found to hold only noise.

        The tides of `certain`, a part of the series, are kept in any case.
        """
        tides = self.tides(series)
        rest = fft.ifft(self._transform(series - _waves(tides, self._columns)) * first.gain)
        tides = tides * first.tide_gain + self.tides(certain) * (1 - first.tide_gain)
        return rest[:, : self._steps] + _waves(tides, self._columns)

    def rate(self, series: np.ndarray) -> np.ndarray:
        """The rate of change of a smooth series without gaps."""
        return self._series(self._transform(series))[1]

    def remaining(
        self, noise: Noise, filtered: Filtered, coriolis: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The error variance of the filtered w, and that of dw/dt + i f w, over the variance of the noise."""
        total = np.maximum(_mean(noise.spectrum), 1e-30)
        # Where nothing stands above the noise, slow currents may still hide in it.
        hidden = 0.1 / (1 + (self.frequency * DAY / 2.5) ** 8)
        error = noise.spectrum / total[:, None]
        tidal = filtered.tide_gain.sum(axis=1) / np.maximum(self.count, 1)
        turning = (2 * np.pi * self.frequency + coriolis[:, None]) ** 2
        semidiurnal = (4 * np.pi / DAY) ** 2 + coriolis**2
        # The acceleration matters for the slope, which passes the filter `again`.
        value, rate = (error * np.maximum(filtered.gain**passes, hidden) for passes in (1, 2))
        return _mean(value) + tidal, _mean(rate * turning) + tidal * semidiurnal

    def _continued(self, rest: np.ndarray) -> np.ndarray:
        """Far inside a gap, nothing is known but the mean and the tides."""
        if self.known.all():
            return rest
        before, after = _neighbours(self.known)
        index = np.arange(self._steps)
        away = np.minimum(
            np.where(before < 0, np.inf, index - before), np.where(after == index.size, np.inf, after - index)
        )
        return fill_gaps(rest, self.known) / (1 + (away * self.step / _FADING) ** 2).astype(self._dtype)

    def _transform(self, series: np.ndarray) -> np.ndarray:
        """The spectrum of a series that is continued by a fading of its two end values."""
        extra = self._length - self._steps
        fading = np.exp(-4 * np.arange(1, extra + 1) / extra).astype(self._dtype)
        return fft.fft(np.hstack([series, series[:, -1:] * fading + series[:, :1] * fading[::-1]]))

    def _series(self, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turning = 2j * np.pi * np.where(2 * np.arange(self._length) == self._length, 0, self.frequency)
        rate = spectrum * turning.astype(spectrum.dtype)
        return fft.ifft(spectrum)[:, : self._steps], fft.ifft(rate)[:, : self._steps]

    def _smoothed(self, power: np.ndarray) -> np.ndarray:
        """A running mean over frequency, taken twice, that is wider where the spectrum is flatter."""
        half = (_SMOOTHING[0] + _SMOOTHING[1] * DAY * np.abs(self.frequency)) / (DAY * self.frequency[1])
        half = half.round().clip(1, self._length // 4).astype(int)
        index, reach = np.arange(self._length), half.max()
        for _ in range(2):
            sums = np.cumsum(
                np.hstack([power[:, -reach - 1 :], power, power[:, :reach]]), axis=1, dtype=float
            )
            power = (sums.take(index + reach + 1 + half, 1) - sums.take(index + reach - half, 1)) / (
                2 * half + 1
            )
        return power.astype(self._dtype)

    def _white_power(self, band: np.ndarray) -> np.ndarray:
        """The mean power in a band that unit white noise has once its gaps are filled with straight lines."""
        before, after = _neighbours(self.known)
        index, longest = np.arange(self._steps), _LONGEST_RAMP
        left = (index - np.pad(before[:, :-1], ((0, 0), (1, 0)), constant_values=-longest)).clip(1, longest)
        right = (np.pad(after[:, 1:], ((0, 0), (0, 1)), constant_values=index.size) - index).clip(1, longest)
        lag = np.arange(longest)
        ramps = (1 - lag / (lag[:, None] + 1)).clip(0) @ np.exp(
            -2j * np.pi * self.step * np.outer(lag, self.frequency[band])
        )
        tents = _squared(ramps[:, None].conj() + ramps[None] - 1).mean(axis=2)
        return np.maximum(np.where(self.known, tents[left - 1, right - 1], 0).sum(axis=1), 1e-9)


def _squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _mean(values: np.ndarray) -> np.ndarray:
    """Along rows that lie whole in memory, so that the order of the sum is always the same."""
    return np.ascontiguousarray(values).mean(axis=-1)


def _by_parts(product: Callable[..., np.ndarray], series: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """A real product of each part of complex series."""
    real, imaginary = (
        product(np.ascontiguousarray(part).reshape(-1, part.shape[-1]), matrix)
        for part in (series.real, series.imag)
    )
    result = np.empty(real.shape, series.dtype)
    result.real, result.imag = real, imaginary
    return result.reshape(*series.shape[:-1], -1)


def _waves(coefficients: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return _by_parts(mixed_rows, coefficients, columns)
