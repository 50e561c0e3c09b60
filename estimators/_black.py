"""Black's formula and its inverse. `deviation` is volatility times the square root of time."""

import numpy as np
from scipy.special import ndtr

from superhedge.estimators._arrays import Floats

_ROOT_TWO_PI = 2.5066282746310002
_SMALLEST_PRICE = 1e-9  # of the forward; below it the volatility is rounding noise

# Bachelier's price over the distance from the money is a function of distance / deviation alone.
# Read backwards, this table starts Newton's method within a step or two of the answer.
_DISTANCES = np.geomspace(9.0, 1e-12, 6000)
_LOG_PRICES = np.log(np.exp(-0.5 * _DISTANCES**2) / (_ROOT_TWO_PI * _DISTANCES) - ndtr(-_DISTANCES))
_LOG_DISTANCES = np.log(_DISTANCES)


def black_call(forward: float | Floats, strikes: Floats, deviation: float | Floats) -> Floats:
    """Return the undiscounted call price."""
    d1 = np.log(forward / strikes) / deviation + deviation / 2
    return np.asarray(forward * ndtr(d1) - strikes * ndtr(d1 - deviation))


def rough_deviation(distance: Floats, time_value: Floats) -> Floats:
    """Bachelier's deviation, given the distance from the money and the time value as shares of the forward."""
    return np.asarray(distance / np.exp(np.interp(np.log(time_value / distance), _LOG_PRICES, _LOG_DISTANCES)))


def implied_deviation(forward: float, strikes: Floats, calls: Floats) -> Floats:
    """Invert `black_call`; NaN where no volatility gives the price."""
    time_value = calls - np.maximum(forward - strikes, 0.0)
    valid = (time_value > _SMALLEST_PRICE * forward) & (time_value < 0.9999 * np.minimum(forward, strikes))
    result = np.full(np.shape(time_value), np.nan)
    if not valid.any():
        return result
    ratio = (strikes + 0 * time_value)[valid] / forward
    distance = np.maximum(np.abs(np.log(ratio)), 1e-11)
    scaled = time_value[valid] / (forward * np.sqrt(ratio))
    deviation = rough_deviation(distance, scaled)
    down = np.exp(-0.5 * distance)
    for _ in range(50):
        d1 = 0.5 * deviation - distance / deviation
        price = down * ndtr(d1) - ndtr(d1 - deviation) / down
        step = np.log(scaled / price) * price * np.exp(0.5 * d1 * d1) * (_ROOT_TWO_PI / down)
        deviation += step
        if (np.abs(step) < 1e-4 * deviation).all():  # The error left is about this squared.
            break
    result[valid] = deviation
    return result
