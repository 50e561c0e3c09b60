"""A piecewise-linear density, whose distribution function, prices and quantiles have exact forms."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from superhedge.estimators._arrays import Floats
from superhedge.estimators._curve import Moments, tabulate

# Three Gauss points on [0, 1] integrate x^4 times a linear density exactly.
_GAUSS_POINTS = 0.5 + np.sqrt(0.15) * np.array([[-1.0], [0.0], [1.0]])
_GAUSS_WEIGHTS = np.array([[5.0], [8.0], [5.0]]) / 18


class Polyline:
    """The `Curve` whose density joins (nodes, heights) by straight lines and is zero outside them."""

    def __init__(self, nodes: ArrayLike, heights: ArrayLike) -> None:
        self.nodes = x = np.asarray(nodes, dtype=np.float64)
        self.heights = f = np.asarray(heights, dtype=np.float64)
        self._widths = widths = x[1:] - x[:-1]
        self._slopes = (f[1:] - f[:-1]) / widths
        self._cells = 0.5 * widths * (f[:-1] + f[1:])
        self.masses = _running(self._cells)
        self.total = float(self.masses[-1])

    def table(self, most: int) -> tuple[Floats, Floats, Floats]:
        if len(self.nodes) > most or self.nodes[0] < 0:
            return tabulate(self, self.nodes, most)
        return self.nodes, self.masses / self.total, self.heights / self.total

    def density(self, x: Floats) -> Floats:
        return np.interp(x, self.nodes, self.heights, left=0.0, right=0.0)

    def below(self, x: Floats) -> Floats:
        cell, t = self._locate(x)
        inside = self.masses[cell] + t * (self.heights[cell] + 0.5 * t * self._slopes[cell])
        return np.asarray(np.minimum(inside, self.masses[cell + 1]))

    def inverse(self, mass: Floats) -> Floats:
        cell = self.masses[1:-1].searchsorted(mass)
        rest, height = mass - self.masses[cell], self.heights[cell]
        root = height + np.sqrt(np.maximum(height * height + 2 * rest * self._slopes[cell], 0.0))
        return self.nodes[cell] + np.minimum(2 * rest / np.maximum(root, 1e-300), self._widths[cell])

    def put(self, x: Floats) -> Floats:
        cell, t = self._locate(x)
        curvature = 0.5 * self.heights[cell] + t * self._slopes[cell] / 6
        beyond = self.total * np.maximum(x - self.nodes[-1], 0.0)
        return np.asarray(self._puts[cell] + t * (self.masses[cell] + t * curvature) + beyond)

    def call(self, x: Floats) -> Floats:
        # Summed from the right: parity with `put` would leave rounding noise where calls are worthless.
        return self._mirror.put(-x)

    def moments(self) -> Moments:
        offsets = _GAUSS_POINTS * self._widths
        masses = _GAUSS_WEIGHTS * self._widths * (self.heights[:-1] + offsets * self._slopes)
        return Moments.of((self.nodes[:-1] + offsets).ravel(), masses.ravel())

    @cached_property
    def _puts(self) -> Floats:
        widths, f = self._widths, self.heights
        return _running(widths * (self.masses[:-1] + widths * (2 * f[:-1] + f[1:]) / 6))

    @cached_property
    def _mirror(self) -> "Polyline":
        return Polyline(-self.nodes[::-1], self.heights[::-1])

    def _locate(self, x: Floats) -> tuple[np.ndarray, Floats]:
        cell = self.nodes[1:-1].searchsorted(x, side="right")
        return cell, np.minimum(np.maximum(x - self.nodes[cell], 0.0), self._widths[cell])


def _running(steps: Floats) -> Floats:
    totals = np.zeros(len(steps) + 1)
    steps.cumsum(out=totals[1:])
    return totals
