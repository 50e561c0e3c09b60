"""What a root's name implies: when its options expire and trade, and what they are options on."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from superhedge.engine._quotes import Listing
from superhedge.engine._settings import EngineSettings, parse_expiry_time
from superhedge.engine._time import from_datetime

_NEW_YORK = ZoneInfo("America/New_York")
_SATURDAY = 5

SIMULATED = "SIM"

_COINS = {"BTC", "ETH", "BTC_USDC", "ETH_USDC", "SOL_USDC", "XRP_USDC", "BNB_USDC", "PAXG_USDC"}
# Any root of these indices settles at the open, which covers the many old roots of one index...
_AT_THE_OPEN = {"SPX", "NDX", "RUT", "VIX", "VIXW", "DJX", "MNX"}
# ...except these.
_AT_THE_CLOSE = {
    "SPXW",
    "SPXQ",
    "SPXPM",
    "NDXP",
    "RUTW",
    "RUTQ",
    "DJXW",
    "XSP",
    "XND",
    "MRUT",
    "XEO",
    "NANOS",
}
_EUROPEAN = _COINS | _AT_THE_OPEN | _AT_THE_CLOSE | {SIMULATED}


def expiry_time(listing: Listing, settings: EngineSettings) -> int:
    """Return when the chain expires: by the quote, else a configured rule, else the built-in one."""
    if listing.expires_at is not None:
        return listing.expires_at
    if rule := settings.expiry_times.get(listing.root):
        return from_datetime(datetime.combine(listing.expiry, *parse_expiry_time(rule)))
    names = _names(listing)
    if names & _COINS:
        return from_datetime(datetime.combine(listing.expiry, time(8), UTC))
    day = listing.expiry - timedelta(days=listing.expiry.weekday() == _SATURDAY)
    at_the_open = names & _AT_THE_OPEN and not names & _AT_THE_CLOSE
    return from_datetime(datetime.combine(day, time(9, 30) if at_the_open else time(16), _NEW_YORK))


def is_american(listing: Listing, settings: EngineSettings) -> bool:
    """An unknown root counts as American, which only costs it the in-the-money quotes."""
    if style := settings.exercise.get(listing.root):
        return style == "american"
    return not _names(listing) & _EUROPEAN


def follows_future(listing: Listing) -> bool:
    """VIX options settle on a future's price, of which today's index says little."""
    return bool(_names(listing) & {"VIX", "VIXW"})


def trades_always(listing: Listing) -> bool:
    return bool(_names(listing) & (_COINS | {SIMULATED}))


def _names(listing: Listing) -> set[str]:
    return {symbol.lstrip("^_$.").upper() for symbol in (listing.root, listing.underlying)}
