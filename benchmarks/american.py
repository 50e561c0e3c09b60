"""The error that early exercise leaves in the two-sided fit, on a binomial tree's American prices."""

import math

import numpy as np

import superhedge
from benchmarks import measure
from support.markets import Law

_SPOT, _VOLATILITY, _RATE, _STEPS = 100.0, 0.25, 0.045, 1500


def _american_puts(strikes: np.ndarray, years: float) -> np.ndarray:
    step = years / _STEPS
    up = math.exp(_VOLATILITY * step**0.5)
    chance = (math.exp(_RATE * step) - 1 / up) / (up - 1 / up)
    values = np.zeros((_STEPS + 2, len(strikes)))
    for level in range(_STEPS, -1, -1):
        held = math.exp(-_RATE * step) * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, strikes - _SPOT * up ** np.arange(-level, level + 1, 2)[:, None])
    return values[0]


def main() -> None:
    rows = []
    for label, years in (("1 week", 7 / 365), ("1 month", 1 / 12), ("3 months", 0.25), ("1 year", 1.0)):
        deviation = _VOLATILITY * years**0.5
        law = Law(((1, 0, deviation),), _SPOT * math.exp(_RATE * years), years, _RATE)
        strikes = _SPOT * np.exp(deviation * np.linspace(-4, 4, 61))
        prices = np.concatenate([law.call(strikes), _american_puts(strikes, years)])
        half = np.maximum(0.005, 0.005 * prices)
        quotes = (np.tile(strikes, 2), np.arange(122) < 61, np.maximum(prices - half, 0), prices + half)
        fit = superhedge.fit_two_sided(*quotes, years, american=True)
        var = fit.var(0.025) / (law.forward - law.quantile(0.025)) - 1
        cdf = np.abs(fit.cdf(strikes) - law.cdf(strikes)).max()
        rows.append([label, f"{fit.forward / law.forward - 1:+.2%}", f"{cdf:.2%}", f"{var:+.1%}"])
    measure.table(["expiry", "forward", "largest CDF error", "2.5% VaR"], rows)
