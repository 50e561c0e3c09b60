"""Quotes as Kafka messages. Each message is decoded alone, so that a bad one cannot spoil or forge another."""

import base64
import codecs
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from itertools import count
from typing import Any

import msgspec
import numpy as np

from superhedge.connectors._kafka.columns import NUMBERS, Columns, Quote, to_columns
from superhedge.connectors._spellings import IS_CALL, parse_expiry, parse_moment, shown, to_micros
from superhedge.engine._quotes import MAX_SYMBOL_LENGTH, Fault, Listing, QuoteBatch, screen, without
from superhedge.engine._time import to_datetime
from superhedge.estimators._arrays import Ints

MAX_NESTING = 32
REJECT_SCHEMA = 1
_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+"?', re.DOTALL)


class _PlainQuote(Quote, gc=False, forbid_unknown_fields=True):
    """With no other field, a message that decodes is flat and is UTF-8 throughout."""


class _Refusal(Exception):
    """A message's reason and detail."""


_decode_plain = msgspec.json.Decoder(_PlainQuote).decode
_decode_usual = msgspec.json.Decoder(Quote).decode
_UNUSUAL = (msgspec.DecodeError, UnicodeError, RecursionError)
_PLACEHOLDER = Quote(0.0, "", "", 0.0, None)
_NO_LISTING = Listing("", "", datetime.min.date())


def decode(values: Sequence[bytes | None], max_bytes: int, latest_ts: int) -> tuple[QuoteBatch, Ints, list[Fault]]:
    """Return the sound quotes, which messages they were, and a fault for each other message."""
    faults: list[Fault] = []
    columns = _parse_plain(values, max_bytes) or to_columns(_parse(_within_limits(values, max_bytes, faults), faults))

    code = columns.naming
    listings: defaultdict[Listing, int] = defaultdict(count().__next__)
    listing_of, is_call = np.empty(len(columns.namings), np.int64), np.ones(len(columns.namings), bool)
    for number, naming in enumerate(columns.namings):
        try:
            listing, is_call[number] = _listing(*naming)
        except _Refusal as refusal:
            listing = _NO_LISTING
            faults += [Fault(row, *refusal.args) for row in (code == number).nonzero()[0].tolist()]
        listing_of[number] = listings[listing]

    batch = QuoteBatch(list(listings), listing_of[code], columns.ts, is_call=is_call[code], **columns.numbers)
    faults += screen(batch, latest_ts=latest_ts)
    faults = sorted({fault.row: fault for fault in reversed(faults)}.values())
    return without(batch, faults), np.delete(np.arange(len(batch)), [fault.row for fault in faults]), faults


def encode_reject(message: Any, source: tuple[str, int], fault: Fault, max_bytes: int) -> bytes:
    """`source` is the topic and partition. The bytes are kept in base64, and again as text where they are text."""
    key, value = (None if part is None else part[:max_bytes] for part in (message.key, message.value))
    return msgspec.json.encode(
        {
            "schema": REJECT_SCHEMA,
            "reason": fault.reason,
            "detail": fault.detail.encode(errors="replace").decode(),
            "topic": source[0],
            "partition": source[1],
            "offset": message.offset,
            "size": len(message.value or b""),
            "key_base64": None if key is None else base64.b64encode(key).decode(),
            "value_base64": None if value is None else base64.b64encode(value).decode(),
            "value": None if value is None else value.decode(errors="replace"),
        }
    )


def _parse_plain(values: Sequence[Any], max_bytes: int) -> Columns | None:
    """The fast path, for a batch in which every message is plain."""
    try:
        return to_columns(map(_decode_plain, values)) if max(map(len, values)) <= max_bytes else None
    except (*_UNUSUAL, TypeError, ValueError):
        return None


def _within_limits(values: Sequence[Any], max_bytes: int, faults: list[Fault]) -> Sequence[bytes | None]:
    """Replace each message that is refused unread by None."""
    if all(values) and max(map(len, values), default=0) <= max_bytes:
        joined = b"".join(values)
        # When every message opens with a brace, this counts the brackets beyond those. ("[" | 0x20 is "{".)
        brackets = np.count_nonzero(np.frombuffer(joined, np.uint8) | 0x20 == ord("{")) - len(values)
        if brackets < MAX_NESTING and joined.isascii() and (not values or (min(values) >= b"{" and max(values) < b"|")):
            return values
    checked: list[bytes | None] = []
    for row, value in enumerate(values):
        problem = _over_limit(value, max_bytes)
        checked.append(None if problem else value)
        if problem:
            faults.append(Fault(row, *problem))
    return checked


def _over_limit(value: bytes | None, max_bytes: int) -> tuple[str, str] | None:
    if not value:
        return "empty", "the message is a tombstone" if value is None else "the message is empty"
    if len(value) > max_bytes:
        return "too_large", f"the message has {len(value)} bytes, and max_message_bytes is {max_bytes}"
    if not value.isascii():
        try:
            value.decode()
        except UnicodeDecodeError as error:
            return "malformed", f"byte {error.start} is not UTF-8"
    if value.count(b"{") + value.count(b"[") > MAX_NESTING:
        marks = np.frombuffer(_STRINGS.sub(b"", value), np.uint8) | 0x20
        if ((marks == ord("{")).cumsum() - (marks == ord("}")).cumsum()).max(initial=0) > MAX_NESTING:
            return "too_deep", f"the JSON is nested more than {MAX_NESTING} deep"
    return None


def _parse(values: Sequence[Any], faults: list[Fault]) -> list[Quote]:
    quotes: list[Quote] = []
    remaining = iter(values)
    while len(quotes) < len(values):
        try:
            quotes.extend(map(_decode_usual, remaining))  # keeps what it had decoded when one raises
        except (*_UNUSUAL, TypeError):
            value = values[len(quotes)]
            try:
                quotes.append(_PLACEHOLDER if value is None else _decode_unusual(value))
            except _Refusal as refusal:
                faults.append(Fault(len(quotes), *refusal.args))
                quotes.append(_PLACEHOLDER)
    return quotes


def _decode_unusual(value: bytes) -> Quote:
    """Take other spellings of `ts` and numbers in strings, or say what is wrong."""
    try:
        fields = msgspec.json.decode(value.removeprefix(codecs.BOM_UTF8), type=dict[str, Any])
    except _UNUSUAL as error:
        raise _Refusal("bad_number" if "out of range" in str(error) else "malformed", str(error)) from None
    for name in NUMBERS:
        if isinstance(text := fields.get(name), str):
            if not re.fullmatch(r"\s*[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?\s*", text):
                raise _Refusal("bad_number", f"{name} {shown(text)} is not a number")
            fields[name] = float(text)
    if isinstance(text := fields.get("ts"), str):
        fields["ts"] = to_datetime(min(max(_moment("ts", text), 0), 2**57))
    try:
        return msgspec.convert(fields, Quote)
    except (msgspec.ValidationError, OverflowError) as error:
        raise _Refusal("missing_field" if "missing" in str(error) else "bad_field", str(error)) from None


@lru_cache(maxsize=50_000)
def _listing(
    underlying: str, root: str | None, expiry: str | int, expires_at: str | float | None, kind: str | None
) -> tuple[Listing, bool]:
    # Refusing long texts here also keeps them out of the cache.
    for name, text in (("underlying", underlying), ("root", root or "")):
        if len(text) > MAX_SYMBOL_LENGTH:
            raise _Refusal("bad_symbol", f"{name} has {len(text)} characters; it needs 1 to {MAX_SYMBOL_LENGTH}")
    is_call = IS_CALL.get(kind.strip().lower() if kind else "c") if len(kind or "") < 20 else None
    if is_call is None:
        raise _Refusal("bad_type", f"type {shown(kind)} is neither a call nor a put")
    try:
        day = parse_expiry(str(expiry))
    except ValueError as error:
        raise _Refusal("bad_expiry", f"expiry {shown(expiry)} {error}") from None
    expires = None if expires_at in (None, "") else _moment("expires_at", str(expires_at))
    return Listing(underlying.strip(), (root or "").strip() or underlying.strip(), day, expires), is_call


def _moment(name: str, text: str) -> int:
    try:
        moment = parse_moment(text)
        if not isinstance(moment, datetime):
            raise ValueError("has no time of day")
        return to_micros(moment, None)
    except ValueError as error:
        raise _Refusal("bad_time", f"{name} {shown(text)} {error}") from None
