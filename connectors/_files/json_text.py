"""JSON Lines, and JSON documents that hold a list of quotes, such as Cboe's delayed quotes."""

import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

import msgspec
import polars as pl

from superhedge.connectors._files.formats import OWN_FIELDS
from superhedge.connectors._files.table import LINE, PROBLEM, Table, column_key, numbered
from superhedge.connectors._files.text import Text
from superhedge.connectors._spellings import shown
from superhedge.estimators._errors import InputError

_MAX_DOCUMENT_BYTES = 64 << 20
_SAMPLED_ROWS = 1000
_NOT_JSON = (msgspec.DecodeError, UnicodeError, RecursionError)


def looks_like_json(head: bytes) -> bool:
    start = head[:4096]
    return bool(re.match(rb"\s*(\{|\[\s*[{\]])", start) or re.search(rb'\n\{\s*"', start))


def table(text: Text) -> Table:
    lines = islice(filter(str.strip, text.head_lines()), _SAMPLED_ROWS)
    sample = [row for row in map(_object, lines) if row is not None]
    listed = text.head.lstrip().startswith(b"[") and not text.head.lstrip().startswith(b"[]\n")
    if sample and not listed and _rows_within(sample[0]) is None and not re.match(rb"\s*\{\s*\n", text.head):
        return _lines(text, sample)
    try:
        document = msgspec.json.decode(text.whole(_MAX_DOCUMENT_BYTES))
    except _NOT_JSON as error:
        raise InputError(f"{text.name} is not valid JSON ({error}); it may be truncated") from None
    rows = _rows_within(document) or ([document] if isinstance(document, dict) else [])
    if not rows:
        raise InputError(f"{text.name} holds no list of quotes")
    names = _names([row for row in rows if isinstance(row, dict)])
    return Table(text.name, [*names], lambda wanted: iter([_frame(list(enumerate(rows, 1)), names, wanted)]))


def _lines(text: Text, sample: list[dict[str, Any]]) -> Table:
    names = _names(sample)

    def read(wanted: Collection[str]) -> Iterator[pl.DataFrame]:
        for line, block in text.blocks():
            count = block.count(b"\n")
            # Polars reads a block of flat objects that all name an ask; any other gets a look at each line.
            if block.count(b"{") == block.count(b"}\n") == count == block.count(b'"ask"') and b"[" not in block:
                try:
                    frame = pl.read_ndjson(block, schema={names[key]: pl.String for key in wanted})
                    frame.columns = [*wanted]
                    yield numbered(frame, line)
                    continue
                except pl.exceptions.PolarsError:
                    pass
            lines = enumerate(block.decode().split("\n"), line)
            yield _frame([(n, _object(row) or row) for n, row in lines if row.strip()], names, wanted)

    return Table(text.name, [*names], read)


def _names(rows: list[dict[str, Any]]) -> dict[str, str]:
    """Map each column's key to its name. Our own optional fields may first appear on any line."""
    names: dict[str, str] = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        names.setdefault(column_key(name), name)
    if {"ts", "underlying", "expiry", "strike", "ask"} <= names.keys():
        return {column_key(name): name for name in OWN_FIELDS} | names
    return names


def _frame(rows: list[tuple[int, Any]], names: dict[str, str], wanted: Collection[str]) -> pl.DataFrame:
    cells = []
    for number, row in rows:
        problem = None
        if not isinstance(row, dict):
            row, problem = {}, f"{shown(row)} is not a JSON object"
        elif "ask" in wanted and names["ask"] not in row:
            problem = "there is no ask; null withdraws an offer"
        values = (row.get(names[key]) for key in wanted)
        cells.append([*(None if value is None else str(value) for value in values), problem, number])
    return pl.DataFrame(cells, dict.fromkeys([*wanted, PROBLEM], pl.String) | {LINE: pl.Int64}, orient="row")


def _object(line: str) -> dict[str, Any] | None:
    try:
        return msgspec.json.decode(line, type=dict[str, Any])
    except _NOT_JSON:
        return None


def _rows_within(document: Any) -> list[Any] | None:
    if isinstance(document, list):
        return document
    inner = document.get("data", document.get("result")) if isinstance(document, dict) else None
    if isinstance(inner, dict) and isinstance(options := inner.get("options"), list):
        # Cboe. The document's own `timestamp` is when the file was made, which can be days after the quotes.
        shared = {f"data_{name}": inner.get(name) for name in ("symbol", "current_price", "last_trade_time")}
        return [row | shared if isinstance(row, dict) else row for row in options]
    return inner if isinstance(inner, list) else None
