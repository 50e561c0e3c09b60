"""Quote files in, batches in time order out: open, detect, check, filter, sort, and close the sweeps."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from superhedge.connectors._files.ledger import BadRow, Ledger
from superhedge.connectors._files.ordering import TimeOrder
from superhedge.connectors._files.rows import Listings, Rows, TableReader, to_batch
from superhedge.connectors._files.saving import safe_csv
from superhedge.connectors._files.settings import InputSettings
from superhedge.connectors._files.sources import Sources, reading
from superhedge.connectors._files.sweeps import SweepLog
from superhedge.connectors._spellings import NEW_YORK, shown
from superhedge.engine._quotes import Listing, QuoteBatch
from superhedge.engine._time import SECOND, from_datetime
from superhedge.estimators._errors import InputError

Progress = Callable[[str, float], object]  # the stage, and the share of it that is done


class QuoteFiles:
    """Iterate once. `summary` is complete at the end."""

    def __init__(
        self,
        sources: Sequence[Any],
        settings: InputSettings,
        max_future: float,
        progress: Progress | None = None,
    ) -> None:
        self.ledger = Ledger(settings.strict)
        self._settings, self._progress = settings, progress or (lambda stage, share: None)
        self._sources = Sources(sources, settings, self.ledger)
        self._listings = Listings()
        self._latest_ts = int((time.time() + max_future) * SECOND)

    def __iter__(self) -> Iterator[QuoteBatch]:
        with ExitStack() as stack:
            failure = None
            if self._settings.bad_rows:
                self.ledger.on_bad_row = stack.enter_context(safe_csv(self._settings.bad_rows, BadRow._fields))
            try:
                ordered = TimeOrder(self._read())
            except InputError as error:
                failure = error  # The bad rows so far help to explain it, so their file is kept.
        if failure:
            raise failure
        if not ordered.count:
            raise InputError("no quote passes --underlying, --expiry, --start and --end")
        roots: dict[str, str] = {}
        for root in sorted({listing.root for listing in self._listings.all}):
            if (other := roots.setdefault(root.upper(), root)) != root:
                self.ledger.assume(f"{shown(other)} and {shown(root)} are different roots")
        sweeps, done = SweepLog(), 0
        for rows in ordered:
            done += len(rows)
            if len(withdrawn := sweeps.withdrawals(rows)):
                self.ledger.summary.withdrawn += len(withdrawn)
                self.ledger.assume("the log holds whole-chain sweeps, so a contract that leaves it is withdrawn")
                rows = np.concatenate([rows, withdrawn])
                rows = rows[rows["ts"].argsort(kind="stable")]
            yield to_batch(rows, self._listings.all)
            self._progress("Replaying", done / ordered.count)

    def _read(self) -> Iterator[Rows]:
        for table in self._sources.tables():
            with reading(table.name):
                for rows in TableReader(table, self._settings, self.ledger, self._listings, self._latest_ts):
                    yield self._filtered(rows)
                    self._progress("Reading", self._sources.share_read)

    def _filtered(self, rows: Rows) -> Rows:
        settings = self._settings
        if not (settings.underlying or settings.expiry or settings.start or settings.end):
            return rows
        keep = np.array([self._wanted(listing) for listing in self._listings.all])[rows["listing"]]
        if settings.start:
            keep &= rows["ts"] >= self._bound(settings.start, timedelta(0))
        if settings.end:
            keep &= rows["ts"] <= self._bound(settings.end, timedelta(days=1, microseconds=-1))
        self.ledger.leave_out("filtered", int((~keep).sum()))
        return np.asarray(rows[keep])

    def _wanted(self, listing: Listing) -> bool:
        names = {name.lstrip("^_$").upper() for name in self._settings.underlying}
        expiries = {date.fromisoformat(text[:10]) for text in self._settings.expiry}
        own_names = {name.lstrip("^_$").upper() for name in (listing.underlying, listing.root)}
        return (not names or bool(names & own_names)) and (not expiries or listing.expiry in expiries)

    def _bound(self, text: str, within_day: timedelta) -> int:
        moment = datetime.fromisoformat(text) + (within_day if "T" not in text else timedelta(0))
        if moment.tzinfo is None:
            if not self._settings.tz:
                self.ledger.assume("--start and --end are New York times")
            moment = moment.replace(tzinfo=ZoneInfo(self._settings.tz) if self._settings.tz else NEW_YORK)
        return from_datetime(moment)
