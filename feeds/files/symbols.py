"""Converts the names of venues and symbols to the form that the log uses, such as kraken and BTC-USD."""

import re
from functools import lru_cache

from feeds.files.cells import require_text

_QUOTES = (
    "USD USDT USDC BUSD TUSD FDUSD PYUSD RLUSD USDE DAI "
    "EUR GBP CHF JPY AUD CAD TRY BRL KRW SGD BTC XBT ETH BNB"
)
# These coins decide a name that can be split in two ways, as BTCTUSD and DOTUSD can.
_WELL_KNOWN = "BTC XBT ETH BNB SOL XRP ADA DOGE LTC BCH LINK TRX AVAX USDT USDC SHIB DOT BAT APT"
_KRAKEN = re.compile(r"(?:[XZ]([A-Z]{3})|(USDT))(?:Z(USD|EUR|GBP|JPY|CAD|AUD)|X(XBT|ETH))")
_ALIASES = {"XBT": "BTC", "XDG": "DOGE"}


@lru_cache(1 << 16)  # Each chunk of a long file has the same names again.
def venue_name(text: str) -> str:
    return re.sub(r"[\s.]", "", require_text(text).lower())


def coin_name(code: str) -> str:
    return _ALIASES.get(code, code)


@lru_cache(1 << 16)
def symbol_name(text: str) -> str:
    symbol = require_text(text).upper()
    if re.fullmatch(r"t[A-Z0-9:]{6,}", text):  # Bitfinex writes tBTCUSD, and UST for USDT.
        symbol = re.sub(r"\bUST\b", "USDT", symbol[1:] if ":" in symbol else f"{symbol[1:-3]}:{symbol[-3:]}")
    parts = [part for part in re.split(r"[-/_:\s]+", symbol) if part]
    if padded := _KRAKEN.fullmatch(symbol):
        parts = list(filter(None, padded.groups()))
    elif len(parts) < 2:
        parts = _split(symbol)
    return "-".join(map(coin_name, parts))


def _split(symbol: str) -> list[str]:
    splits = [[symbol.removesuffix(q), q] for q in _QUOTES.split() if symbol.endswith(q) and symbol != q]
    splits = [split for split in splits if split[0] in _WELL_KNOWN.split()] or splits
    if len(splits) != 1:
        ways = (
            f"could be {' or '.join(map('-'.join, splits))}" if splits else "does not show its quote currency"
        )
        raise ValueError(f"{ways}. Write it like BTC-USD, or pass --symbol for a file of one market.")
    return splits[0]
