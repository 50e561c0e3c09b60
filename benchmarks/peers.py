"""oipd and rnproj on the same chains. Both get mids, and rnproj, which needs them, our forward and discount."""

import time
import warnings
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np

from benchmarks import accuracy, measure
from benchmarks.slices import Array, Slice, peaks, pricer_of, read
from superhedge.engine._settings import EngineSettings
from superhedge.engine._summary import summarise
from support.data import SPXW_DAY


class Ours:
    def __init__(self, one: Slice) -> None:
        fit = one.fit_two_sided()
        summarise(fit, one.strikes[one.is_call], one.spot, one.years, _SETTINGS)
        self.price, self.cdf, self.pdf = pricer_of(fit), fit.cdf, fit.pdf


class Oipd:
    def __init__(self, one: Slice) -> None:
        import oipd
        import pandas as pd

        now = pd.Timestamp(one.ts[:-1])
        chain = {
            "strike": one.strikes,
            "option_type": np.where(one.is_call, "C", "P"),
            "bid": one.bids,
            "ask": one.asks,
        }
        chain |= {"last_price": (one.bids + one.asks) / 2, "expiry": now + pd.Timedelta(days=365 * one.years)}
        rate = 0.04 if not one.expiry else 0.015  # the simulated rate, or about that of January 2018
        self._smile = oipd.VolCurve().fit(pd.DataFrame(chain), oipd.MarketInputs(rate, now, "continuous", one.spot))
        self._law = self._smile.implied_distribution()
        self._law.quantile(0.025)  # makes it work out the distribution

    def price(self, strikes: Array, is_call: Array) -> Array:
        return np.where(is_call, self._smile.price(strikes, "call"), self._smile.price(strikes, "put"))

    def cdf(self, x: Array) -> Array:
        return np.interp(x, self._law.prices, self._law.cdf_values)

    def pdf(self, x: Array) -> Array:
        return np.interp(x, self._law.prices, self._law.pdf_values, left=0, right=0)


class Rnproj:
    def __init__(self, one: Slice) -> None:
        import rnproj

        self._rnproj, self._discount = rnproj, one.fit_two_sided().discount
        one = one.only(one.bids > 0)
        strikes, position = np.unique(one.strikes, return_inverse=True)
        mids = np.full((2, len(strikes)), np.nan)
        mids[one.is_call.astype(int), position] = (one.bids + one.asks) / 2
        self._chain = rnproj.OptionChain.from_arrays(
            strikes, mids[1], mids[0], forward=one.forward, maturity=one.years, discount=self._discount
        )
        self._cdf, self._pdf = rnproj.implied_cdf(self._chain), rnproj.implied_pdf(self._chain)

    def price(self, strikes: Array, is_call: Array) -> Array:
        def payoff(strike: float, sign: int) -> Callable[[Array], Array]:
            return lambda x: np.maximum(sign * (x - strike), 0)

        payoffs = map(payoff, strikes, np.where(is_call, 1, -1))
        return self._discount * np.array([self._rnproj.expectation(one, self._chain).value for one in payoffs])

    def cdf(self, x: Array) -> Array:
        return np.interp(x, self._cdf.x, self._cdf.values)

    def pdf(self, x: Array) -> Array:
        return np.interp(x, self._pdf.x, self._pdf.values, left=0, right=0)


_SETTINGS = EngineSettings()
_TOOLS: dict[str, Callable[[Slice], Any]] = {"superhedge, two-sided": Ours, "oipd 2.0.4": Oipd, "rnproj 0.1.0": Rnproj}


def main() -> None:
    measure.need_peer("oipd")
    warnings.simplefilter("ignore")
    day = [one for one, _ in read(measure.vendor_file(SPXW_DAY))]
    for label, same_day in (("two later expiries", False), ("same-day expiry", True)):
        chosen = [one for one in day if (one.expiry == one.ts[:10]) == same_day]
        splits = [one.split(number % 4) for number, one in enumerate(chosen[20 :: len(chosen) // 12 | 1])]
        print(f"SPXW day, {label}, {len(splits)} evenly spaced snapshots\n")
        by_slice = [[_try(tool, *split) for tool in _TOOLS.values()] for split in splits]  # side by side in time
        results = dict(zip(_TOOLS, zip(*by_slice, strict=True), strict=True))
        ours = [row[0] for row in results["superhedge, two-sided"]]
        quotes, rows = sum(len(held.strikes) for _, held in splits), []
        for name, outcomes in results.items():
            seconds, inside, negative, single = np.array(outcomes).T
            ratio = np.nanmedian(seconds / ours)
            rows.append(
                [
                    name,
                    f"{inside.sum() / quotes:.1%} of {quotes}",
                    int(np.isnan(seconds).sum()),
                    int(negative.sum()),
                    int(single.sum()),
                    f"{1000 * np.nanmedian(seconds):,.1f}",
                    f"{ratio:,.0f}",
                ]
            )
        measure.table(
            ["tool", "inside bid/ask", "failed", "negative density", "single peak", "ms a fit", "times ours"], rows
        )
    accuracy.law_table(_TOOLS, seeds=3)


def _try(tool: Callable[[Slice], Any], kept: Slice, held: Slice) -> list[float]:
    """Quick fits are repeated for a fifth of a second, and their median is taken."""
    times: list[float] = []
    try:
        while sum(times) < 0.2:
            started = time.perf_counter()
            fit = tool(kept)
            times.append(time.perf_counter() - started)
        density = fit.pdf(np.linspace(0.7, 1.15, 4000) * kept.forward)
        return [median(times), held.inside(fit.price), density.min() < -1e-6 * density.max(), peaks(density) == 1]
    except Exception:  # A peer may raise anything.
        return [np.nan, 0, 0, 0]
