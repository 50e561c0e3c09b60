"""What can be asked of either estimator's result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from superhedge.estimators._arrays import Floats, Values
from superhedge.estimators._black import implied_deviation
from superhedge.estimators._curve import Curve, Moments
from superhedge.estimators._errors import InputError

# A tail mean is identified when at most this share of the tail has no known place.
_UNPLACED_SHARE = 0.5
_FAR = 1e150  # stands in for infinity, which would turn 0 * x into NaN


def apply(function: Callable[[Floats], Floats], x: ArrayLike) -> Values:
    """Give a float for a scalar and an array for an array."""
    points = np.asarray(x, dtype=np.float64)
    values = function(np.minimum(np.maximum(points.ravel(), -_FAR), _FAR))
    return values.reshape(points.shape) if points.ndim else float(values[0])


class Distribution:
    """The risk-neutral distribution of the underlying at expiry. Methods take a number or an array."""

    forward: float
    """The forward price."""
    discount: float
    """Today's price of 1 paid at expiry."""
    years: float | None
    """Time to expiry."""

    _curve: Curve
    _price_scale: float  # from the curve's mass to prices
    _bubble = 0.0
    _placed: tuple[float, float]  # the probabilities between which the quotes say where the mass is

    def call(self, strike: ArrayLike) -> Values:
        """The price of a call."""
        return apply(lambda k: self._bubble + self._price_scale * self._curve.call(k), strike)

    def survival(self, strike: ArrayLike) -> Values:
        """The price of 1 paid if the underlying ends above `strike`: minus the slope of `call`."""
        curve = self._curve
        return apply(lambda k: self._price_scale * np.maximum(curve.total - curve.below(k), 0.0), strike)

    def density(self, strike: ArrayLike) -> Values:
        """The state price density: the curvature of `call`. `pdf` is this scaled to a probability."""
        return apply(lambda k: self._price_scale * self._curve.density(k), strike)

    def cdf(self, x: ArrayLike) -> Values:
        """The probability of ending at or below x."""
        return apply(lambda x: np.minimum(self._curve.below(x) / self._curve.total, 1.0), x)

    def pdf(self, x: ArrayLike) -> Values:
        """The probability density."""
        return apply(lambda x: self._curve.density(x) / self._curve.total, x)

    def quantile(self, p: ArrayLike) -> Values:
        """The inverse of `cdf`; NaN outside [0, 1]. Ask `is_identified` before trusting a far tail."""
        return apply(lambda p: self._curve.inverse(_probability(p) * self._curve.total) + 0 * _probability(p), p)

    def is_identified(self, p: ArrayLike) -> Values:
        """Whether the quotes place the p-quantile, which they do not beyond their first and last strikes."""
        levels = np.asarray(p)
        return (self._placed[0] < levels) & (levels < self._placed[1])

    @cached_property
    def moments(self) -> Moments:
        """Mean, std, skewness and kurtosis of the price at expiry."""
        return self._curve.moments()

    def implied_volatility(self, strike: ArrayLike) -> Values:
        """Black's yearly volatility for `call(strike)`; NaN where there is none."""
        if self.years is None:
            raise InputError("implied volatility needs the time to expiry: pass years= to fit()")
        root_time = self.years**0.5
        return apply(lambda k: implied_deviation(self.forward, k, self.call(k) / self.discount) / root_time, strike)

    def var(self, level: ArrayLike = 0.05) -> Values:
        """Value at risk of a long future: the forward less the `level` quantile. NaN if not identified."""
        return apply(lambda p: self._risk(p, self.quantile(p))[0], level)

    def cvar(self, level: ArrayLike = 0.05) -> Values:
        """The mean loss of a long future beyond its `var`. NaN if not identified."""
        return apply(lambda p: self._risk(p, self.quantile(p))[1], level)

    def move_probability(self, move: ArrayLike, spot: float | None = None) -> Values:
        """The probability of a move at least this large from `spot` (by default the forward).

        -0.05 is a fall of 5% or more, and 0.05 a rise of 5% or more. NaN if not identified.
        """
        return apply(lambda move: self._moves(move, spot or self.forward), move)

    def conditional(self, low: float, high: float) -> "Conditional":
        """The distribution given that the underlying ends between `low` and `high`."""
        start, end = self.cdf(low), self.cdf(high)
        if not end > start:
            raise InputError(f"the distribution has no mass between {low:g} and {high:g}")
        return Conditional(self, low, high, end - start)

    def _risk(self, levels: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
        var = np.where(self.is_identified(levels), self.forward - quantiles, np.nan)
        shortfall = self._curve.put(quantiles) / (self._curve.total * np.maximum(levels, 1e-300))
        return var, np.where(self._placed[0] <= _UNPLACED_SHARE * levels, var + shortfall, np.nan)

    def _moves(self, moves: Floats, spot: float) -> Floats:
        below = self.cdf(spot * (1 + moves))
        low, high = self._placed
        # Beyond the strikes only a bound is known, the unplaced mass; a negligible bound is an answer.
        unknown = ((below < low) & (low > 1e-4)) | ((below > high) & (high < 1 - 1e-4))
        return np.where(unknown, np.nan, np.where(moves < 0, below, 1 - below))


@dataclass(frozen=True)
class Conditional:
    """A distribution cut to [low, high], a range to which it gave `probability`."""

    _whole: Distribution
    low: float
    high: float
    probability: float

    def cdf(self, x: ArrayLike) -> Values:
        cdf = self._whole.cdf
        return apply(lambda x: (cdf(x.clip(self.low, self.high)) - cdf(self.low)) / self.probability, x)

    def pdf(self, x: ArrayLike) -> Values:
        return apply(lambda x: self._whole.pdf(x) * ((self.low <= x) & (x <= self.high)) / self.probability, x)

    def quantile(self, p: ArrayLike) -> Values:
        def inverse(p: Floats) -> Floats:
            levels = np.minimum(self._whole.cdf(self.low) + _probability(p) * self.probability, 1.0)
            return np.asarray(self._whole.quantile(levels).clip(self.low, self.high))

        return apply(inverse, p)


def _probability(p: Floats) -> Floats:
    return np.where((p >= 0) & (p <= 1), p, np.nan)
