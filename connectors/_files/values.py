"""Columns of numbers and times as people save them. What cannot be read is a fault of its row, never a guess."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from superhedge.connectors._files.ledger import Ledger
from superhedge.connectors._files.settings import InputSettings
from superhedge.connectors._files.table import Table
from superhedge.connectors._spellings import (
    NEW_YORK,
    AmbiguousDateError,
    DateOrder,
    epoch_micros,
    order_shown_by,
    parse_moment,
    shown,
    to_micros,
)
from superhedge.engine._quotes import Fault
from superhedge.estimators._arrays import Floats, Ints
from superhedge.estimators._errors import InputError

BLANKS = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "--", "\\n"]
_CLOSE = time(16)
_GROUPED = r"^[+-]?[1-9]\d{0,2}"
_EITHER = _GROUPED + r"[.,]\d{3}$"  # 2.700 and 2,700
_MANY_STAMPS = 2000


class Values:
    """Reads one table's columns, and remembers the decimal mark and date order that the table has shown."""

    def __init__(self, table: Table, zone: str | None, settings: InputSettings, ledger: Ledger) -> None:
        self._table, self._ledger = table, ledger
        self._zone, self._zone_given = ZoneInfo(zone) if zone else None, settings.tz is not None
        self._decimal = settings.decimal
        self._moment = lru_cache(100_000)(self._read_moment)  # Sorted by contract, a file repeats its stamps.
        self.order: DateOrder | None = settings.date_order

    def learn_decimal(self, columns: Iterable[pl.Series]) -> None:
        if self._decimal:
            return
        texts = [column for column in columns if column.dtype == pl.String]
        if not texts:
            return
        marked = pl.concat([column.rename("") for column in texts]).drop_nulls()
        if self._table.delimiter in (",", None) and not marked.str.contains(",", literal=True).any():
            return
        marked = _bare(marked.filter(marked.str.contains("[.,]")))
        either = marked.str.contains(_EITHER)
        telling = marked.filter(~either)
        millions = {mark: telling.str.contains(_GROUPED + rf"(\{mark}\d{{3}}){{2,}}$").sum() for mark in ".,"}
        commas = int(telling.str.contains(r"\d,\d+$").sum()) - int(millions[","]) + int(millions["."])
        points = int(telling.str.contains(r"\d\.\d+$").sum()) - int(millions["."]) + int(millions[","])
        if commas or points:
            self._decimal = "comma" if commas > points else "point"
            if commas > points:
                self._ledger.assume("numbers have a decimal comma")
        elif either.any():
            raise InputError(
                f"{self._table.name}: the mark in {shown(marked.filter(either)[0])} could be for decimals or "
                "thousands; pass --decimal point or --decimal comma"
            )

    def learn_date_order(self, columns: Iterable[pl.Series], usual: DateOrder | None) -> None:
        for column in columns:
            if self.order is None and column.dtype == pl.String and not column.str.contains(r"^\d{4}-").all():
                dates = column.unique().str.extract(r"^\s*(\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d+)").drop_nulls().unique()
                orders = [order for text in dates if (order := order_shown_by(text))]
                if orders:
                    self.order = "dmy" if orders.count("dmy") > orders.count("mdy") else "mdy"
                    self._ledger.assume(f"dates are in {self.order} order")
        self.order = self.order or usual

    def ambiguous(self, text: str) -> InputError:
        return InputError(
            f"{self._table.name}: the date {shown(text)} could be day/month or month/day; "
            "pass --date-order dmy or --date-order mdy"
        )

    def numbers(self, name: str, column: pl.Series, faults: list[Fault]) -> Floats:
        """NaN where the cell is blank."""
        if column.dtype.is_numeric() and column.dtype != pl.Float32:
            return column.cast(pl.Float64).to_numpy(writable=True)
        texts = as_text(column)  # A 32-bit 45.6 is 45.599998 unless it goes through its shortest spelling.
        numbers = texts.cast(pl.Float64, strict=False)
        comma = self._decimal == "comma" and column.dtype == pl.String
        if comma or numbers.null_count() > texts.null_count():
            bare, thousands = _bare(texts), "." if comma else ","
            grouped = bare.str.contains(_GROUPED + rf"(\{thousands}\d{{3}})+([^\d{thousands}]\d*)?$")
            clean = bare.str.replace_all(thousands, "", literal=True).zip_with(grouped, bare)
            stray = clean.str.contains(thousands, literal=True)
            numbers = (
                clean.str.replace(",", ".", literal=True)
                .cast(pl.Float64, strict=False)
                .set(stray.fill_null(False), None)
            )
            for row in (numbers.is_null() & ~bare.str.to_lowercase().is_in(BLANKS)).arg_true():
                faults.append(Fault(row, "bad_number", f"{name} {shown(texts[row])} is not a number"))
        return numbers.to_numpy(writable=True)

    def times(self, name: str, column: pl.Series, faults: list[Fault], *, required: bool) -> Ints:
        """Microseconds; 0 where the cell is blank or faulty."""
        if isinstance(column.dtype, pl.Datetime):
            micros = self._place(name, column)
        elif (epochs := _epochs(column)) is not None:
            micros = epochs
        else:
            micros = self._iso(name, as_text(column))
        left = micros.is_null()
        stamps = micros.fill_null(0).to_numpy(writable=True)
        if not left.any():
            return stamps
        # What the columnar parsers could not read is read once for each distinct text.
        rows, texts = left.arg_true().to_numpy(), as_text(column.filter(left)).fill_null("")
        read, problems = {}, {}
        for text in texts.unique(maintain_order=True):
            read[text] = 0
            if text.strip().lower() not in BLANKS:
                try:
                    read[text] = self._moment(name, text)
                except AmbiguousDateError:
                    raise self.ambiguous(text) from None
                except InputError:
                    raise
                except ValueError as error:
                    hint = "; give its date with --date" if re.match(r"\s*\d\d?:", text) else ""
                    problems[text] = f"{name} {shown(text)} {error}{hint}"
            elif required:
                problems[text] = f"{name} is missing"
        stamps[rows] = texts.replace_strict(read, return_dtype=pl.Int64).to_numpy()
        for index in texts.is_in([*problems]).arg_true() if problems else ():
            faults.append(Fault(int(rows[index]), "bad_time", problems[texts[index]]))
        return stamps

    def _iso(self, name: str, texts: pl.Series) -> pl.Series:
        """Read a tick log's many ISO stamps at once. Null for the others, and for all if they are few."""
        if texts.head(10 * _MANY_STAMPS).n_unique() < _MANY_STAMPS:
            return pl.Series(dtype=pl.Int64).extend_constant(None, len(texts))
        texts = texts.str.strip_chars().str.replace(" ", "T", literal=True)
        zoned = texts.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="ns", time_zone="UTC", strict=False)
        naive = texts.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="ns", strict=False)
        sane = texts.str.contains(r"^(19|20)\d\d-").fill_null(False)
        return self._place(name, zoned).fill_null(self._place(name, naive)).set(~sane, None)

    def _place(self, name: str, moments: pl.Series) -> pl.Series:
        assert isinstance(moments.dtype, pl.Datetime)
        if moments.dtype.time_zone is None and moments.null_count() < len(moments):
            zone = self._naive_zone(name, str(moments.drop_nulls()[0]))
            moments = moments.dt.replace_time_zone(zone.key, ambiguous="null", non_existent="null")
        nanoseconds = moments.dtype.time_unit == "ns"  # type: ignore[attr-defined]
        return (moments.dt.epoch("ns") + 500) // 1000 if nanoseconds else moments.dt.epoch("us")

    def _read_moment(self, name: str, text: str) -> int:
        moment = parse_moment(text, self.order)
        if isinstance(moment, datetime) and moment.tzinfo:
            return to_micros(moment, None)
        if isinstance(moment, datetime):
            return to_micros(moment, self._naive_zone(name, text))
        return self._at_the_close(moment)

    def _at_the_close(self, day: date) -> int:
        zone = self._zone or NEW_YORK
        self._ledger.assume(f"a date without a time means 16:00 in {zone.key}")
        return to_micros(datetime.combine(day, _CLOSE), zone)

    def _naive_zone(self, name: str, example: str) -> ZoneInfo:
        if self._zone is None:
            raise InputError(
                f"{self._table.name}: {name} {shown(example)} has no time zone; "
                "pass --tz, such as --tz America/New_York or --tz UTC"
            )
        if not self._zone_given:
            self._ledger.assume(f"times are in {self._zone.key} (--tz says otherwise)")
        return self._zone


def as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        raise InputError(f"the column {column.name} holds {column.dtype.base_type()} values, not text or numbers")
    return column.cast(pl.String)


def _bare(texts: pl.Series) -> pl.Series:
    """Drop padding, a currency sign, and spaces or apostrophes between thousands."""
    texts = texts.str.strip_chars().str.replace(r"^[$€£]\s?|\s?[$€£]$", "")
    spaced = texts.str.contains(_GROUPED + r"([\s'\u2019]\d{3})+([.,]\d*)?$")
    return texts.str.replace_all(r"[\s'\u2019]", "").zip_with(spaced, texts)


def _epochs(column: pl.Series) -> pl.Series | None:
    """Read a column of epoch numbers; null where a number could be a date's digits or too small."""
    if not (column.dtype.is_numeric() or column.dtype == pl.String):
        return None
    if column.dtype == pl.String:
        if column.head(100).str.strip_chars().cast(pl.Float64, strict=False).is_null().all():
            return None
        column = column.str.strip_chars()
    numbers = column.cast(pl.Float64, strict=False).to_numpy()
    digits = ((numbers > 1.9e11) & (numbers < 2.1e11)) | ((numbers > 1.9e13) & (numbers < 2.1e13))
    sure = (numbers >= 1e8) & ~digits
    return pl.Series(epoch_micros(np.where(sure, numbers, 0))).set(pl.Series(~sure), None)
