"""Checking a gauge's clock and units against the tide that its harmonic constants predict."""

import numpy as np

_LAGS = np.arange(-14, 15)  # hours: every zone
_FEWEST = 72  # hours
_CLOSE = 0.7  # the correlation from which the record is taken to show the predicted tide
_BETTER = 0.05  # an hour's error in a semidiurnal tide lowers it by 0.12


def disagreement(observed: np.ndarray, predicted: np.ndarray) -> str | None:
    """How hourly levels differ from their predicted tide as a wrong zone or unit makes them, if they do.

    Both are (hours,), and the observed ones may have gaps. Changes from hour to hour are compared, since
    they hold little of the weather.
    """
    seen, tide = np.diff(observed), np.diff(predicted)
    hours = np.flatnonzero(np.isfinite(seen))
    hours = hours[(hours >= _LAGS[-1]) & (hours < len(tide) + _LAGS[0])]
    if hours.size < _FEWEST or not (seen[hours].any() and tide.any() and np.isfinite(tide).all()):
        return None
    seen = seen[hours]
    products, powers = np.array([(seen @ (own := tide[hours - lag]), own @ own) for lag in _LAGS]).T
    fit = products / np.sqrt(powers * (seen @ seen))
    best, on_time = int(fit.argmax()), fit[_LAGS == 0].item()
    if fit[best] < _CLOSE:
        return None
    # The lag itself is not told, since one that differs by a tidal period fits about as well.
    if fit[best] - on_time > _BETTER:
        return "are out of step with its predicted tide by an hour or more. Check `time_zone`"
    gain = products[best] / powers[best]
    return None if 0.5 < gain < 2 else f"are {gain:.2g} times its predicted tide. Check `units`"
