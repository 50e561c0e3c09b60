"""Held-out quotes of real chains, and simulated markets whose law is known."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import superhedge
from benchmarks import measure
from benchmarks.slices import Slice, peaks, pricer_of, read
from support.data import SPXW_DAY
from support.markets import LAWS, Law

GRID = np.linspace(600, 1300, 1401)
_FILES = {
    "SPX, 2019 quote table": "cboe_table/spx_2019.dat",
    "SPY, 2025": "cboe_json/spy_2025-06-06.json.gz",
    "SPY same-day, 2026": "recorded/SPY_2026-08-12.csv.gz",
    "AAPL, 2016": "optionsdx/aapl_2016-01.csv.gz",
    "AAPL, 2025": "yfinance/aapl_2025-10-06.csv",
    "BTC, 2023": "deribit/btc_2023-04-17.parquet",
    "BTC, 2021": "optionsdx/btc_2021-06.txt.gz",
}

Sample = list[tuple[Slice, superhedge.Estimate]]


def holdout() -> None:
    """Each of the four ways to hold out every fourth strike, on every chain and minute. A failed fit misses all."""
    day = list(read(measure.vendor_file(SPXW_DAY)))
    samples = {
        "SPXW day, two later expiries": [pair for pair in day if pair[0].expiry != pair[0].ts[:10]],
        "SPXW day, same-day expiry": [pair for pair in day if pair[0].expiry == pair[0].ts[:10]],
    }
    samples |= {label: list(read(measure.vendor_file(name))) for label, name in _FILES.items()}
    measure.table(
        [
            "sample",
            "snapshots",
            "held-out quotes",
            "inside bid/ask",
            "when not held out",
            "single peak",
            "no estimate",
            "arbitrage",
        ],
        ([label, len(sample), *_score(sample)] for label, sample in samples.items()),
    )


def _score(sample: Sample) -> list[object]:
    quotes = inside = seen_inside = 0
    fitted = [(one, record) for one, record in sample if record.two_sided]
    for one, record in fitted:
        for phase in range(4):
            kept, held = one.split(phase)
            quotes += len(held.strikes)
            seen_inside += held.inside(pricer_of(record.two_sided_fit()))
            try:
                inside += held.inside(pricer_of(kept.fit_two_sided()))
            except superhedge.FitError:
                continue
    single = np.mean([peaks(np.array(record.two_sided.pdf)) == 1 for _, record in fitted])
    missing = sum(one.two_sided_strikes >= 10 and not record.two_sided for one, record in sample)
    flawed = sum(
        _has_arbitrage(record, block)
        for _, record in sample
        for block in (record.superhedge, record.two_sided)
        if block
    )
    return [f"{quotes:,}", f"{inside / quotes:.2%}", f"{seen_inside / quotes:.2%}", f"{single:.1%}", missing, flawed]


def _has_arbitrage(record: superhedge.Estimate, block: Any) -> bool:
    slopes = np.diff(block.call) / np.diff(record.strikes)
    return bool(min(block.pdf) < 0 or (slopes > 1e-9).any() or (np.diff(slopes) < -1e-9).any())


def simulated(law: Law, seed: int) -> Slice:
    return Slice(
        "2024-03-04T15:00:00Z", "", law.years, law.forward * law.discount, law.forward, False, *law.quotes(seed)
    )


def fit_asks(one: Slice) -> superhedge.SuperhedgeFit:
    calls = one.only(one.is_call)
    return superhedge.fit(calls.strikes, calls.asks, one.spot, discount=one.spot / one.forward)


ESTIMATORS: dict[str, Callable[[Slice], Any]] = {"two-sided": Slice.fit_two_sided, "superhedge": fit_asks}


def law_table(estimators: dict[str, Callable[[Slice], Any]], seeds: int) -> None:
    """An estimator returns anything with cdf and pdf."""

    def rows() -> Iterator[list[object]]:
        for name, law in LAWS.items():
            for label, estimate in estimators.items():
                cdf, density, var, negative = np.mean(
                    [_errors(estimate(simulated(law, seed)), law) for seed in range(seeds)], axis=0
                )
                yield [name, label, f"{cdf:.2%}", f"{density:.1%}", f"{var:.2%}", f"{negative:.0%}"]

    measure.table(
        [
            "law",
            "estimator",
            "largest CDF error",
            "density, total variation",
            "2.5% VaR error",
            "fits with negative density",
        ],
        rows(),
    )


def _errors(fit: Any, law: Law) -> list[float]:
    cdf, pdf = np.nan_to_num(fit.cdf(GRID)), np.nan_to_num(fit.pdf(GRID))
    quantile, truth = np.interp(0.025, np.maximum.accumulate(cdf), GRID), law.quantile(0.025)
    return [
        np.abs(cdf - law.cdf(GRID)).max(),
        np.trapezoid(np.abs(pdf - law.pdf(GRID)), GRID) / 2,
        abs(quantile - truth) / (law.forward - truth),
        pdf.min() < -1e-6 * pdf.max(),
    ]


def laws() -> None:
    law_table(ESTIMATORS, seeds=50)
