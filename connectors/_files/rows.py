"""Turn a table's chunks into rows of checked quotes, and account for those that do not make it."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from superhedge.connectors._files.contracts import Unreadable, resolve
from superhedge.connectors._files.formats import OWN, Sweeps
from superhedge.connectors._files.layout import lay_out
from superhedge.connectors._files.ledger import BadRow, Ledger
from superhedge.connectors._files.settings import InputSettings
from superhedge.connectors._files.table import LINE, MEMBER, PROBLEM, Table, read_ahead
from superhedge.connectors._files.values import BLANKS, Values, as_text
from superhedge.connectors._spellings import AmbiguousDateError
from superhedge.engine._quotes import Fault, Listing, QuoteBatch, screen
from superhedge.engine._time import from_datetime
from superhedge.estimators._errors import InputError

_NUMBERS = ("strike", "bid", "ask", "bid_size", "ask_size", "spot")
_NAMING = ("underlying", "root", "contract", "expiry", "type", "adjusted", "settles_at_open")
_OSI = from_datetime(datetime(2010, 6, 1, tzinfo=UTC))

SWEEPS = get_args(Sweeps)
# `listing` indexes the reader's listings, and `sweeps` indexes `SWEEPS`.
ROW = np.dtype(
    [
        ("ts", "i8"),
        *((name, "f8") for name in _NUMBERS),
        ("listing", "i4"),
        ("is_call", "?"),
        ("sweeps", "u1"),
    ],
    align=True,
)
Rows = NDArray[np.void]


def to_batch(rows: Rows, listings: list[Listing]) -> QuoteBatch:
    used = np.bincount(rows["listing"]) > 0
    return QuoteBatch(
        [listings[index] for index in used.nonzero()[0].tolist()],
        (used.cumsum() - 1)[rows["listing"]],
        **{name: rows[name] for name in ("ts", "is_call", *_NUMBERS)},
    )


class Listings:
    """Numbers the chains as they are met."""

    def __init__(self) -> None:
        self.all: list[Listing] = []
        self._numbers: dict[Listing, int] = {}

    def number(self, listing: Listing) -> int:
        if listing not in self._numbers:
            self._numbers[listing] = len(self.all)
            self.all.append(listing)
        return self._numbers[listing]


class TableReader:
    def __init__(
        self, table: Table, settings: InputSettings, ledger: Ledger, listings: Listings, latest_ts: int
    ) -> None:
        self._table, self._settings, self._ledger = table, settings, ledger
        self._listings, self._latest_ts = listings, latest_ts
        self._layout = lay_out(table, settings, ledger)
        self._format = self._layout.format
        self._values = Values(table, self._layout.zone, settings, ledger)
        self._sweeps: Sweeps = self._format.sweeps
        if settings.sweeps is not None and (not settings.sweeps or self._sweeps != "by_minute"):
            self._sweeps = "by_stamp" if settings.sweeps else "no"

    def __iter__(self) -> Iterator[Rows]:
        usable, first_bad = False, None
        for chunk in read_ahead(self._table.read(self._layout.columns)):
            if not chunk.height:
                continue
            legs = [self._read_leg(chunk, leg) for leg in self._layout.legs]
            self._ledger.summary.rows += chunk.height
            self._ledger.summary.quotes += chunk.height * len(legs)
            for bad_row in self._bad_rows(chunk, [fault for _, faults in legs for fault in faults]):
                first_bad = first_bad or bad_row
                self._ledger.reject(bad_row)
            kept = [np.delete(rows, [fault.row for fault in faults]) if faults else rows for rows, faults in legs]
            rows = np.concatenate(kept) if len(kept) > 1 else kept[0]
            if len(rows):
                usable = True
                if self._sweeps == "maybe":
                    self._sweeps = "by_stamp" if _looks_like_sweeps(rows) else "no"
                rows["sweeps"] = SWEEPS.index(self._sweeps)
                yield rows
        if not usable:
            why = f"; the first is line {first_bad.line}: {first_bad.detail}" if first_bad else ""
            raise InputError(f"{self._table.name} has no usable row{why}")

    def _read_leg(self, chunk: pl.DataFrame, leg: dict[str, str]) -> tuple[Rows, list[Fault]]:
        columns = {
            field: pl.repeat(name[1:], chunk.height, eager=True) if name.startswith("=") else chunk[name]
            for field, name in leg.items()
        }
        if re.fullmatch(r"=\s*\d+\.\d+", leg.get("spot", "")):  # A title keeps its point when the cells get commas.
            columns["spot"] = columns["spot"].str.strip_chars().cast(pl.Float64)
        faults = []
        if PROBLEM in chunk.columns:
            faults = [Fault(row, "malformed", chunk[PROBLEM][row]) for row in chunk[PROBLEM].is_not_null().arg_true()]
        values = self._values
        values.learn_date_order(
            (columns[name] for name in ("ts", "date", "expiry") if name in columns), self._format.date_order
        )
        rows = np.zeros(chunk.height, ROW)
        rows["ts"] = values.times("ts", _stamps(columns), faults, required=True)
        self._read_numbers(columns, rows, faults)
        self._read_contracts(columns, rows, faults)
        faults += screen(to_batch(rows, self._listings.all), latest_ts=self._latest_ts)
        return rows, list({fault.row: fault for fault in reversed(faults)}.values())

    def _read_numbers(self, columns: dict[str, pl.Series], rows: Rows, faults: list[Fault]) -> None:
        if "sizes" in columns:
            sizes = as_text(columns["sizes"]).str.to_lowercase().str.split_exact("x", 1).struct
            columns["bid_size"], columns["ask_size"] = sizes[0], sizes[1]
        names = [*_NUMBERS, "coin_price", *(() if "spot" in columns else ("spot_bid", "spot_ask"))]
        given = {name: columns[name] for name in names if name in columns}
        self._values.learn_decimal(given.values())
        numbers = {name: self._values.numbers(name, column, faults) for name, column in given.items()}
        if {"spot_bid", "spot_ask"} <= numbers.keys():
            bid, ask = numbers["spot_bid"], numbers["spot_ask"]
            numbers["spot"] = np.where((bid > 0) & (ask > 0), bid / 2 + ask / 2, np.nan)
        for name in _NUMBERS:
            rows[name] = numbers.get(name, np.nan)
        if self._settings.spot:
            rows["spot"][np.isnan(rows["spot"]) | (rows["spot"] == 0)] = self._settings.spot
        rows["strike"] /= self._format.strike_scale
        unit = numbers.get("coin_price")
        if unit is not None:
            linear = as_text(columns["contract"]).str.contains("(?i)_USD").fill_null(False).to_numpy()
            unit = np.where(linear, 1.0, np.minimum(unit, 1e12))
            for row in (~(unit > 0)).nonzero()[0].tolist():
                faults.append(Fault(row, "bad_number", "the coin has no price in dollars"))
        for name in ("bid", "ask"):
            rows[name] = (
                rows[name] / self._format.price_scale
                if unit is None
                else rows[name].clip(-1e12, 1e12) * np.nan_to_num(unit)
            )

    def _read_contracts(self, columns: dict[str, pl.Series], rows: Rows, faults: list[Fault]) -> None:
        naming = {name: as_text(columns[name]) for name in _NAMING if name in columns}
        naming["before_osi"] = pl.Series(rows["ts"] < _OSI)
        if "expires_at" in columns:
            naming["expires_at"] = pl.Series(
                self._values.times("expires_at", columns["expires_at"], faults, required=False)
            )
        frame = pl.DataFrame(naming)
        distinct = frame.unique(maintain_order=True).with_row_index("number")
        number = frame.join(distinct, on=frame.columns, nulls_equal=True, how="left", maintain_order="left")[
            "number"
        ].to_numpy()
        read = [self._contract(cells) for cells in distinct.drop("number").iter_rows(named=True)]
        listing, is_call, strike, problems = zip(*read, strict=True)
        rows["listing"], rows["is_call"] = np.array(listing)[number], np.array(is_call)[number]
        if "strike" not in columns:
            rows["strike"] = np.array(strike, dtype=float)[number]
        if not any(cells is not None for cells in strike) and "type" not in columns and self._format is not OWN:
            self._ledger.assume("there is no type column, so every quote is a call (--map type=COLUMN names one)")
        for row in np.array([bool(problem) for problem in problems])[number].nonzero()[0].tolist():
            faults.append(Fault(row, *problems[number[row]]))

    def _contract(self, cells: dict[str, Any]) -> tuple[int, bool, float | None, tuple[str, ...]]:
        before_osi, expires_at = cells.pop("before_osi"), cells.pop("expires_at", 0)
        texts = {name: text.strip() for name, text in cells.items() if text}
        # NA and NAT are tickers.
        texts = {
            name: text
            for name, text in texts.items()
            if text and (name in ("underlying", "root") or text.lower() not in BLANKS)
        }
        try:
            listing, is_call, strike = resolve(
                texts, self._format, self._values.order, has_type="type" in cells, before_osi=before_osi
            )
        except AmbiguousDateError:
            raise self._values.ambiguous(texts["expiry"]) from None
        except Unreadable as error:
            return self._listings.number(Listing("", "", datetime.min.date())), True, None, error.args
        if before_osi and texts.get("root", listing.root).upper() != listing.root.upper():
            self._ledger.assume("before mid-2010, the standard roots of one underlying are one chain")
        return self._listings.number(listing._replace(expires_at=expires_at or None)), is_call, strike, ()

    def _bad_rows(self, chunk: pl.DataFrame, faults: list[Fault]) -> Iterator[BadRow]:
        for fault in sorted(faults):
            cells = chunk.row(fault.row, named=True)
            file = f"{self._table.name}/{cells[MEMBER]}" if MEMBER in cells else self._table.name
            values = "; ".join(f"{name}={cells[name]}" for name in self._layout.columns if cells[name] is not None)
            yield BadRow(file, cells[LINE], fault.reason, fault.detail, values[:2000])


def _stamps(columns: dict[str, pl.Series]) -> pl.Series:
    """One column that says when, from `ts`, or from `date` and perhaps `time`."""
    clock = columns.get("ts", columns.get("time"))
    if "date" not in columns:
        assert clock is not None
        only_dates = (
            isinstance(clock.dtype, pl.Datetime)
            and not clock.dtype.time_zone
            and (clock.dt.truncate("1d") == clock).all()
        )
        return clock.cast(pl.Date) if only_dates else clock
    day = as_text(columns["date"]).str.strip_chars().str.replace(r"[ T]0?0:00(:00(\.0+)?)?$|\.0$", "")
    if clock is None:
        return day
    texts = as_text(clock).str.strip_chars().str.replace(r"^1899-12-3\d ", "")  # a spreadsheet's time of day
    bare = texts.str.contains(r"^\d\d?:").fill_null(False)
    return (day + " " + texts).zip_with(bare, texts) if bare.any() else clock


def _looks_like_sweeps(rows: Rows) -> bool:
    """Whether a typical stamp lists most of its chain, as no log of single changes does."""
    frame = pl.DataFrame({name: np.ascontiguousarray(rows[name]) for name in ("listing", "ts", "strike", "is_call")})
    contracts = pl.struct("strike", "is_call").n_unique().over("listing")
    stamps = frame.with_columns(contracts=contracts).group_by("listing", "ts").agg(pl.len(), pl.first("contracts"))
    return bool(
        stamps.select(((pl.col("len") >= 3) & (pl.col("len") >= 0.6 * pl.col("contracts"))).mean() >= 0.8).item()
    )
