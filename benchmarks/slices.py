"""One chain at one minute as plain arrays, and how a price function is scored on strikes that it never saw."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.signal import find_peaks

import superhedge

Array = np.ndarray
Pricer = Callable[[Array, Array], Array]  # (strikes, is_call) -> prices


@dataclass(frozen=True)
class Slice:
    ts: str
    expiry: str
    years: float
    spot: float
    forward: float  # decides which quotes are out of the money; no estimator is given it
    american: bool
    strikes: Array
    is_call: Array
    bids: Array
    asks: Array

    def only(self, rows: Array) -> "Slice":
        return replace(self, **{name: getattr(self, name)[rows] for name in ("strikes", "is_call", "bids", "asks")})

    def split(self, phase: int) -> tuple["Slice", "Slice"]:
        """Hold out every fourth strike. Return the rest, and the held-out quotes out of the money that have a bid."""
        held = np.unique(self.strikes, return_inverse=True)[1] % 4 == phase
        scored = held & (self.bids > 0) & ((self.strikes >= self.forward) == self.is_call)
        return self.only(~held), self.only(scored)

    def inside(self, pricer: Pricer) -> int:
        prices = pricer(self.strikes, self.is_call)
        return int(((prices >= self.bids - 1e-9) & (prices <= self.asks + 1e-9)).sum())

    def fit_two_sided(self) -> superhedge.TwoSidedFit:
        return superhedge.fit_two_sided(
            self.strikes, self.is_call, self.bids, self.asks, self.years, american=self.american
        )

    @property
    def two_sided_strikes(self) -> int:
        return len(np.unique(self.strikes[self.bids > 0]))


def pricer_of(fit: superhedge.TwoSidedFit) -> Pricer:
    return lambda strikes, is_call: np.where(is_call, fit.call(strikes), fit.put(strikes))


def read(path: Path) -> Iterator[tuple[Slice, superhedge.Estimate]]:
    logging.getLogger("superhedge").setLevel(logging.ERROR)
    for record in superhedge.replay(path):
        calls, puts = len(record.strikes), record.puts
        forward = record.best.forward if record.best else np.nan
        one = Slice(
            record.ts,
            record.expiry,
            record.years,
            record.spot or forward,
            forward,
            "early_exercise" in record.flags,
            strikes=np.array(record.strikes + puts.strikes),
            is_call=np.arange(calls + len(puts.strikes)) < calls,
            bids=np.nan_to_num(np.array(record.bids + puts.bids, dtype=float)),
            asks=np.array(record.asks + puts.asks),
        )
        yield one, record


def peaks(density: Array) -> int:
    """Count the peaks that stand out by 2% of the highest."""
    return len(find_peaks(np.pad(density, 1), prominence=0.02 * np.max(density))[0])
