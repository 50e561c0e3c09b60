"""In a log of whole-chain sweeps, withdraw each contract that a sweep no longer lists.

Otherwise its last ask would stay in the book until `max_age`, and look cheap once the market moved.
"""

from itertools import pairwise

import numpy as np

from superhedge.connectors._files.ordering import minute_of
from superhedge.connectors._files.rows import ROW, SWEEPS, Rows
from superhedge.engine._time import DAY, SECOND
from superhedge.estimators._arrays import Floats, Ints

_SAME_SWEEP = 30 * SECOND  # where each contract has its own stamp, a sweep can straddle two minutes


class SweepLog:
    def __init__(self) -> None:
        self._listed: dict[int, tuple[Floats, Ints]] = {}  # by chain: signed strikes, and when each was seen

    def withdrawals(self, rows: Rows) -> Rows:
        """Return the rows to add to these, which are whole minutes in time order."""
        chosen = (rows["sweeps"] != SWEEPS.index("no")).nonzero()[0]
        if not len(chosen):
            return rows[:0]
        chosen = chosen[rows["listing"][chosen].argsort(kind="stable")]
        listing, ts = rows["listing"][chosen], rows["ts"][chosen]
        contracts = np.where(rows["is_call"], rows["strike"], -rows["strike"])[chosen]
        by_minute = rows["sweeps"][chosen] == SWEEPS.index("by_minute")
        sweep = np.where(by_minute, minute_of(ts), ts)
        edges = ((listing[1:] != listing[:-1]) | (sweep[1:] != sweep[:-1])).nonzero()[0] + 1
        found = [rows[:0]]
        for start, end in pairwise([0, *edges.tolist(), len(ts)]):
            before = int(ts[start]) - (_SAME_SWEEP if by_minute[start] else 0)
            gone = self._sweep(int(listing[start]), contracts[start:end], ts[start:end], before)
            if len(gone):
                found.append(_withdrawn(int(listing[start]), gone, int(ts[end - 1])))
        self._listed = {chain: seen for chain, seen in self._listed.items() if seen[1][-1] > ts.min() - 7 * DAY}
        return np.concatenate(found)

    def _sweep(self, chain: int, contracts: Floats, stamps: Ints, before: int) -> Floats:
        listed, seen = self._listed.get(chain, (contracts, stamps))
        if np.array_equal(listed, contracts):
            self._listed[chain] = (
                (listed, stamps.copy()) if chain in self._listed else (contracts.copy(), stamps.copy())
            )
            return contracts[:0]
        missing = ~np.isin(listed, contracts)
        gone = missing & (seen < before)
        if before < stamps[0] and 2 * len(contracts) < len(listed):  # only the start or end of a sweep
            gone[:] = False
        kept = missing & ~gone
        self._listed[chain] = np.append(listed[kept], contracts), np.append(seen[kept], stamps)
        return np.unique(listed[gone])


def _withdrawn(listing: int, contracts: Floats, ts: int) -> Rows:
    rows = np.zeros(len(contracts), ROW)
    rows["listing"], rows["ts"], rows["strike"], rows["is_call"] = (
        listing,
        ts,
        np.abs(contracts),
        contracts >= 0,
    )
    for name in ("bid", "ask", "bid_size", "ask_size", "spot"):
        rows[name] = np.nan
    return rows
