"""The quote message, and the loop that turns decoded ones into columns. Every quote passes here, so it is tuned.

Each message is packed into a row of bytes as soon as it is decoded, while it is still in the processor's cache.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from itertools import count
from math import nan
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from superhedge.connectors._spellings import epoch_micros
from superhedge.engine._time import SECOND
from superhedge.estimators._arrays import Floats, Ints

NUMBERS = ("strike", "bid", "ask", "bid_size", "ask_size", "spot")

# A stamp is packed as MessagePack, which msgspec writes several times faster than `datetime` gives its seconds.
# Its first byte says which of these overlapping fields holds it.
_STAMP = np.dtype(
    {
        "names": ["kind", "number", "seconds", "nanos_and_seconds", "far_seconds"],
        "formats": ["u1", ">f8", ">u4", ">u8", ">i8"],
        "offsets": [0, 1, 2, 2, 7],
        "itemsize": 16,
    }
)
_NUMBER, _WHOLE_SECONDS, _WITH_NANOS = 0xCB, 0xD6, 0xD7  # Any other kind is before 1970 or after 2514.
_ROW = np.dtype([("naming", "i8"), ("numbers", "f8", len(NUMBERS)), ("stamp", _STAMP)])
_pack_row = struct.Struct("=q6d16s").pack
_pack_stamp = msgspec.msgpack.Encoder().encode

Naming = tuple[str, str | None, str | int, str | float | None, str | None]  # underlying, root, expiry, expires_at, type


class Quote(msgspec.Struct, gc=False):
    ts: Annotated[datetime, msgspec.Meta(tz=True)] | float
    underlying: str
    expiry: str | int
    strike: float
    ask: float | None
    root: str | None = None
    type: str | None = None
    bid: float | None = nan
    bid_size: float | None = nan
    ask_size: float | None = nan
    spot: float | None = nan
    expires_at: str | float | None = None


class Columns(NamedTuple):
    namings: list[Naming]  # each distinct one
    naming: Ints  # index into `namings`
    ts: Ints
    numbers: dict[str, Floats]


def to_columns(quotes: Iterable[Quote]) -> Columns:
    namings: defaultdict[Naming, int] = defaultdict(count().__next__)
    packed = [
        _pack_row(
            namings[q.underlying, q.root, q.expiry, q.expires_at, q.type],
            q.strike,
            nan if q.bid is None else q.bid,
            nan if q.ask is None else q.ask,
            nan if q.bid_size is None else q.bid_size,
            nan if q.ask_size is None else q.ask_size,
            nan if q.spot is None else q.spot,
            _pack_stamp(q.ts),
        )
        for q in quotes
    ]
    rows = np.frombuffer(b"".join(packed), _ROW)
    numbers = dict(zip(NUMBERS, rows["numbers"].T.copy(), strict=True))
    return Columns([*namings], rows["naming"].copy(), _micros(rows["stamp"]), numbers)


def _micros(stamps: NDArray[np.void]) -> Ints:
    kind, both = stamps["kind"], stamps["nanos_and_seconds"].astype(np.uint64)
    micros = ((both & (2**34 - 1)) * SECOND + (both >> 34) // 1000).astype(np.int64)
    if (kind != _WITH_NANOS).any():
        seconds = np.where(kind == _WHOLE_SECONDS, stamps["seconds"], stamps["far_seconds"])
        micros = np.where(kind == _WITH_NANOS, micros, seconds * SECOND)
        micros[kind == _NUMBER] = epoch_micros(stamps["number"][kind == _NUMBER])
    return np.asarray(micros)
