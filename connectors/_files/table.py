"""What every kind of file becomes before its format is known: named columns, read in chunks."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

import polars as pl

LINE = "#line"  # in every chunk: where the row is in its file, from 1
PROBLEM = "#problem"  # in some chunks: why a row could not be split into columns, else null
MEMBER = "#member"  # in some chunks: the archive member that the row is from
CHUNK_ROWS = 200_000

Item = TypeVar("Item")


@dataclass
class Table:
    name: str
    columns: list[str]  # as `column_keys` gives them
    read: Callable[[Collection[str]], Iterator[pl.DataFrame]]  # chunks with at least these columns
    title: list[list[str]] = field(default_factory=list)  # rows above the header
    delimiter: str | None = None


def column_key(name: object) -> str:
    """`[BID_PRICE]`, `Bid Price` and `bidPrice` are all `bidprice`."""
    return re.sub(r"[\W_]", "", str(name).lower())


def column_keys(names: Iterable[object]) -> list[str]:
    """A name that comes again is numbered: `bid`, `bid#2`."""
    seen: Counter[str] = Counter()
    keys = []
    for key in map(column_key, names):
        seen[key] += 1
        keys.append(key if seen[key] == 1 else f"{key}#{seen[key]}")
    return keys


def read_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Make the next item in a thread while this one is used. Unpacking and polars both release the GIL."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


def numbered(frame: pl.DataFrame, first_line: int) -> pl.DataFrame:
    return frame.with_columns(pl.int_range(first_line, first_line + frame.height).alias(LINE))


def from_frame(name: str, frame: pl.LazyFrame, first_line: int = 1) -> Table:
    names = frame.collect_schema().names()
    keys = column_keys(names)

    def read(wanted: Collection[str]) -> Iterator[pl.DataFrame]:
        chosen = frame.select(pl.nth(keys.index(key)).alias(key) for key in wanted)
        start = 0
        while (chunk := chosen.slice(start, CHUNK_ROWS).collect()).height:
            yield numbered(chunk, first_line + start)
            start += chunk.height

    return Table(name, keys, read)
