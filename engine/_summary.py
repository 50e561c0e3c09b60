"""The part of a record that both estimators share, read off a fitted distribution."""

from typing import Any

import numpy as np

from superhedge.engine._records import Band, Bands, Moments
from superhedge.engine._settings import EngineSettings
from superhedge.estimators._arrays import Floats
from superhedge.estimators._bands import ConfidenceBands
from superhedge.estimators._black import implied_deviation
from superhedge.estimators._distribution import Distribution

QUANTILE_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99)
_QUANTILE_KEYS = [str(level) for level in QUANTILE_LEVELS]
_MAX_GRID = 400


def summarise(
    fit: Distribution, strikes: Floats, spot: float | None, years: float, settings: EngineSettings
) -> tuple[dict[str, Any], bool]:
    """Return the fields of a `Summary`, and whether the quotes identify every one of its tail measures."""
    curve, count = fit._curve, len(QUANTILE_LEVELS)
    levels = np.array(QUANTILE_LEVELS + settings.risk_levels)
    quantiles = curve.inverse(levels * curve.total)
    var, cvar = fit._risk(levels[count:], quantiles[count:])
    quantiles = np.where(fit.is_identified(levels), quantiles, np.nan)[:count]
    moves = fit._moves(np.array(settings.moves), spot or fit.forward)
    at = np.append(strikes, fit.forward)
    calls = fit.call(at)
    *volatility, atm_volatility = nullable(implied_deviation(fit.forward, at, calls / fit.discount) / years**0.5)
    grid, cdf, pdf = curve.table(_MAX_GRID)
    if not np.isfinite(calls.sum() + cdf.sum() + pdf.sum() + sum(fit.moments)):
        raise FloatingPointError("the fitted curve is not finite")
    fields = {
        "forward": fit.forward,
        "discount": fit.discount,
        "call": calls[:-1].tolist(),
        "implied_volatility": volatility,
        "atm_volatility": atm_volatility,
        "grid": grid.tolist(),
        "cdf": cdf.tolist(),
        "pdf": pdf.tolist(),
        "quantiles": dict(zip(_QUANTILE_KEYS, nullable(quantiles), strict=True)),
        "moments": Moments(*fit.moments),
        "var": _keyed(settings.risk_levels, var),
        "cvar": _keyed(settings.risk_levels, cvar),
        "moves": _keyed(settings.moves, moves),
    }
    return fields, not np.isnan(quantiles.sum() + cvar.sum() + moves.sum())


def to_bands(bands: ConfidenceBands) -> Bands:
    pairs = (bands.call, bands.implied_volatility, bands.cdf)
    return Bands(bands.level, bands.draws, *(Band(nullable(low), nullable(high)) for low, high in pairs))


def nullable(values: Floats) -> list[float | None]:
    """Turn NaN into None."""
    items: list[float | None] = values.tolist()
    for position in np.isnan(values).nonzero()[0].tolist():
        items[position] = None
    return items


def _keyed(keys: tuple[float, ...], values: Floats) -> dict[str, float | None]:
    return dict(zip(map(str, keys), nullable(values), strict=True))
