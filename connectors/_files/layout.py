"""Settle which column feeds each field of a table, and what the settings must supply."""

import re
from dataclasses import dataclass
from pathlib import PurePath

from superhedge.connectors._files.formats import GENERIC, OWN, Format, detect
from superhedge.connectors._files.ledger import Ledger
from superhedge.connectors._files.settings import InputSettings
from superhedge.connectors._files.table import Table, column_key
from superhedge.estimators._errors import InputError


@dataclass(frozen=True)
class Layout:
    format: Format
    legs: list[dict[str, str]]  # field -> a column, or "=constant"
    zone: str | None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for leg in self.legs for name in leg.values() if not name.startswith("=")))


def lay_out(table: Table, settings: InputSettings, ledger: Ledger) -> Layout:
    format = detect(table.columns)
    if format.name not in ledger.summary.formats:
        ledger.summary.formats.append(format.name)
    for names in format.in_order:
        places = [table.columns.index(name) for name in names.split() if name in table.columns]
        if places != sorted(places):
            raise InputError(f"{table.name}: Bid and Ask must follow Calls, and then Puts, as Cboe orders them")
    legs = [_leg(table, format, {**format.fields, **leg}, settings, ledger) for leg in format.legs]
    for note in format.notes:
        ledger.assume(note)
    for name, scale in (("strikes", format.strike_scale), ("prices", format.price_scale)):
        if scale != 1:
            ledger.assume(f"{name} are stored times {scale:,}")
    return Layout(format, legs, settings.tz or format.zone or _zone_hint(table.columns))


def _leg(
    table: Table, format: Format, declared: dict[str, str], settings: InputSettings, ledger: Ledger
) -> dict[str, str]:
    leg = dict(format.title(table.title)) if format.title else {}
    mapped = {field: column_key(name) for field, name in settings.map.items()}
    for field, names in declared.items():
        found = [name for name in names.split() if name in table.columns and name not in mapped.values()]
        if names.startswith("=") or found:
            leg[field] = found[0] if found else names
    for field, key in mapped.items():
        if key not in table.columns:
            raise InputError(f"{table.name} has no column {settings.map[field]!r} for --map; {_has(table)}")
        leg[field] = key
    if mapped.keys() & {"date", "time"} and "ts" not in mapped:
        leg.pop("ts", None)
    if format in (OWN, GENERIC):
        for field, key in leg.items():
            if f"{key}#2" in table.columns and field not in mapped:
                raise InputError(f"{table.name} has two columns named {key}; rename or remove one")

    def lacks(what: str, remedy: str) -> InputError:
        return InputError(f"{table.name} has no {what}; {remedy} ({_has(table)})")

    # A "symbol" can name the underlying or the contract; `contracts.resolve` reads it either way.
    has_symbol = "contract" in leg or ("underlying" in leg and not {"strike", "expiry"} & leg.keys())
    if "ask" not in leg:
        raise lacks("ask column", "name it with --map ask=COLUMN")
    if "strike" not in leg and not has_symbol:
        raise lacks("strike column", "name it with --map strike=COLUMN")
    if "expiry" not in leg and not has_symbol:
        if len(settings.expiry) != 1:
            raise lacks("expiry column", "name it with --map expiry=COLUMN, or give one --expiry")
        leg["expiry"] = f"={settings.expiry[0]}"
    if not leg.keys() & {"underlying", "root", "contract"}:
        letters = "A-Za-z" if format.named_by_file else "A-Z"  # In capitals, a file's first word is a ticker.
        named = re.match(rf"[{letters}]{{1,5}}(?=[_ -]+(eod|\d))", PurePath(table.name).name)
        if len(settings.underlying) == 1:
            leg["underlying"] = f"={settings.underlying[0]}"
        elif named:
            leg["underlying"] = f"={named[0].upper()}"
            ledger.assume(f"the underlying is {named[0].upper()}, from the file's name (--underlying says otherwise)")
        else:
            raise lacks("underlying", "give one --underlying, or name its column with --map underlying=COLUMN")
    if settings.date and leg.keys() & {"ts", "date"}:
        ledger.assume(f"--date is not needed for {table.name}, which has its own dates")
    elif settings.date:
        leg["date"] = f"={settings.date}"
    elif "time" in leg and not leg.keys() & {"ts", "date"}:
        leg["ts"] = leg.pop("time")
    elif not leg.keys() & {"ts", "date"}:
        raise lacks("quote time", "give --date, or name its column with --map ts=COLUMN")
    if "spot" not in leg and {"spot_bid", "spot_ask"} <= leg.keys():
        ledger.assume("the spot is the middle of the underlying's bid and ask")
    elif "spot" not in leg and not settings.spot and format is not OWN:
        ledger.assume("there is no spot, so the parity forward stands in where there is one (--spot gives it)")
    return leg


def _zone_hint(columns: list[str]) -> str | None:
    """A recorder that names one clock `fetched_at_et` is taken to keep its others in that zone too."""
    for suffix, zone in (("et", "America/New_York"), ("utc", "UTC")):
        if any(re.search(f"(at|time|ts|stamp){suffix}$", column) for column in columns):
            return zone
    return None


def _has(table: Table) -> str:
    names = [name[:30] for name in table.columns if name and not name.startswith("#")]
    return f"its columns are {', '.join(names[:30]) or 'not named'}{', ...' if len(names) > 30 else ''}"
