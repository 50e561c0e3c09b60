"""Work out which contract a row is about, from its columns and its symbol."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from superhedge.connectors._files.formats import OWN, Format
from superhedge.connectors._spellings import IS_CALL, AmbiguousDateError, DateOrder, parse_expiry, shown
from superhedge.engine._quotes import Listing

_OCC = re.compile(r"(?:O:)?([A-Z][A-Z0-9.]{0,5}?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
_DERIBIT = re.compile(r"([A-Z_]+)-(\d{1,2}[A-Z]{3}\d\d)-(\d+(?:D\d+)?)-([CP])")
_OLD_CBOE = re.compile(r".*\(([A-Z]+\d??)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-\w+)?\)")
_OPTIONMETRICS = re.compile(r"(\S+) +\d{6}[CP]\d+")
_INDEX_OF = {
    "SPXW": "SPX",
    "SPXPM": "SPX",
    "SPXQ": "SPX",
    "NDXP": "NDX",
    "RUTW": "RUT",
    "RUTQ": "RUT",
    "VIXW": "VIX",
}
_SATURDAY = 5


class Contract(NamedTuple):
    listing: Listing
    is_call: bool
    strike: float | None  # from the symbol, for a table without strikes


class Unreadable(ValueError):
    """A row's fault: its reason and its detail."""


class _Symbol(NamedTuple):
    root: str | None = None
    expiry: date | None = None
    is_call: bool | None = None
    strike: float | None = None


def resolve(
    row: Mapping[str, str], format: Format, order: DateOrder | None, *, has_type: bool, before_osi: bool
) -> Contract:
    """`row` holds the fields that are not blank. `before_osi` is true of quotes before mid-2010."""
    underlying = row.get("underlying", "")
    symbol = _parse_symbol(row.get("contract", ""))
    if format is not OWN:
        if not symbol.root and (inner := _parse_symbol(underlying)).root:
            symbol, underlying = inner, ""
        underlying = underlying.lstrip("^_$").upper()
    root = row.get("root", "") if format is OWN else row.get("root", "").upper()
    root = root or symbol.root or underlying
    if format is not OWN:
        underlying = underlying or _INDEX_OF.get(root) or root.rstrip("0123456789") or root

    expiry = symbol.expiry
    if expiry is None:
        if "expiry" not in row:
            text = row.get("contract") or row.get("underlying")
            raise Unreadable("bad_expiry", f"there is no expiry, and {shown(text or '')} is not an option symbol")
        try:
            expiry = parse_expiry(row["expiry"], order)
        except AmbiguousDateError:
            raise
        except ValueError as error:
            raise Unreadable("bad_expiry", f"expiry {shown(row['expiry'])} {error}") from None

    is_call = IS_CALL.get(row["type"].lower()) if "type" in row else symbol.is_call
    if is_call is None and ("type" in row or (has_type and format is not OWN)):
        raise Unreadable("bad_type", f"type {shown(row.get('type', ''))} is neither a call nor a put")

    if format.old_roots:
        adjusted = row.get("adjusted", "0") not in ("0", "0.0")
        if root == underlying and adjusted and not symbol.root and "root" not in row:
            root += "1"
        elif before_osi and not adjusted:
            # Roots then only encoded a range of strikes. Weeklies and quarterlies settled at the close.
            root = "SPXW" if underlying == "SPX" and expiry.weekday() != _SATURDAY else underlying
        elif root == "SPX" and row.get("settles_at_open") in ("0", "0.0"):
            root = "SPXW"
    return Contract(Listing(underlying, root, expiry), is_call is not False, symbol.strike)


def _parse_symbol(text: str) -> _Symbol:
    text = unicodedata.normalize("NFKC", text).upper()  # no-break spaces and full-width letters
    try:
        if match := _OCC.fullmatch(text):
            root, year, month, day, kind, strike = match.groups()
            return _Symbol(root, date(2000 + int(year), int(month), int(day)), kind == "C", int(strike) / 1000)
        if match := _DERIBIT.fullmatch(text):
            return _Symbol(match[1], parse_expiry(match[2]), match[4] == "C", float(match[3].replace("D", ".")))
        if match := _OLD_CBOE.fullmatch(text):
            is_put, month_index = divmod(ord(match[4]) - ord("A"), 12)
            return _Symbol(
                match[1],
                date(2000 + int(match[2]), month_index + 1, int(match[3])),
                not is_put,
                float(match[5]),
            )
    except ValueError:
        raise Unreadable("bad_expiry", f"the symbol {shown(text)} holds no real date") from None
    return _Symbol(match[1]) if (match := _OPTIONMETRICS.fullmatch(text)) else _Symbol()
