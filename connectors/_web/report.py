"""One HTML file that holds a replayed day and all that is needed to show it."""

import base64
import gzip
import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import msgspec

from superhedge.connectors._web import assets
from superhedge.engine._records import Estimate

_SCRIPTS = ("plotly.js", "hedge.js", "charts.js", "view.js", "report.js")
_POLICY = (
    '<meta http-equiv="Content-Security-Policy" '
    """content="default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:">"""
)
# Curves are only drawn, so they are kept to what a screen can show. Quotes and figures stay whole.
_DIGITS = {"grid": 7, "call": 7, "cdf": 5, "pdf": 4, "implied_volatility": 4}


class Report(NamedTuple):
    html: str
    chains: int
    snapshots: int
    left_out: int  # snapshots that appear only in the quantile fan


def build(read: Callable[[], Iterable[Estimate]], max_snapshots: int, progress: Callable[[float], object]) -> Report:
    """`read` is called twice. Beyond `max_snapshots`, evenly spaced ones are kept, each chain's last among them."""
    remaining = Counter(record.key for record in read())
    total, done, kept = remaining.total(), 0, 0
    step = math.ceil(total / max_snapshots)
    chains: dict[str, list[dict[str, Any]]] = {}
    kernels = set()
    for record in read():
        remaining[record.key] -= 1
        block = record.best
        point: dict[str, Any] = {
            "ts": record.ts,
            "spot": record.spot,
            "quantiles": block.quantiles if block else {},
        }
        if remaining[record.key] % step == 0:
            point["record"], kept = _packed(record), kept + 1
        if record.superhedge:
            kernels.add((record.superhedge.kernel, record.superhedge.spline_intervals))
        chains.setdefault(record.key, []).append(point)
        progress((done := done + 1) / total)
    day = [{"chain": key, "points": sorted(chains[key], key=lambda point: point["ts"])} for key in sorted(chains)]
    html = assets.page(
        head=f"{_POLICY}\n<style>{assets.static('style.css')}</style>",
        scripts=assets.data_element("day", day)
        + "".join(f"<script>{assets.static(name)}</script>\n" for name in _SCRIPTS),
        kernels=kernels,
    )
    return Report(html, len(chains), kept, total - kept)


def _packed(record: Estimate) -> str:
    fields = msgspec.to_builtins(record)
    for block in filter(None, (fields["superhedge"], fields["two_sided"])):
        block["bands"] = None
        for name, digits in _DIGITS.items():
            block[name] = [value and float(f"{value:.{digits}g}") for value in block[name]]
    return base64.b64encode(gzip.compress(msgspec.json.encode(fields), 6, mtime=0)).decode()
