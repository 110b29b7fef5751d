"""What is special about some vendors' files. This is only data: to add a layout, add an entry."""

import re
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal


@dataclass(frozen=True)
class Vendor:
    """One vendor's layout. Titles are normalised; one that ends in a colon is the label of a header row."""

    name: str = ""
    marks: str = ""  # The layout is recognised if a file has all of these titles.
    unless: str = ""  # Any of these titles rules it out.
    # Titles by meaning, preferred to the usual ones.
    columns: Mapping[str, str] = field(default_factory=dict)
    adjusted_for: Literal["", "splits", "dividends"] = ""  # "dividends" includes splits as well.
    all_rates: bool = False  # Whether every series is an interest rate in per cent.
    closes_at_next_midnight: bool = False
    price_power: int = 0  # The power of ten that scales prices written as large integers.
    # A title, and the value that it has in the rows that are trades.
    only_rows: tuple[str, str] | None = None
    # Two titles: one counts coins, the other money, in any order.
    size_or_worth: tuple[str, str] | None = None


NO_VENDOR = Vendor()
# The first entry that matches is used.
VENDORS = (
    Vendor("yfinance", "close adjclose stocksplits", adjusted_for="splits"),
    Vendor("yfinance", "close dividends stocksplits", adjusted_for="dividends"),
    Vendor("yfinance", "price: ticker: open high low close", unless="adjclose", adjusted_for="dividends"),
    Vendor("CoinGecko", "snappedat", closes_at_next_midnight=True),
    Vendor(
        "Binance klines", "opentime closetime close", columns={"date": "closetime", "volume": "quotevolume"}
    ),
    Vendor("Binance coin futures", "qty baseqty", columns={"size": "baseqty"}),
    Vendor(
        "BitMEX or Bybit", "homenotional foreignnotional", size_or_worth=("homenotional", "foreignnotional")
    ),
    Vendor("BitMEX", "homenotional", columns={"size": "homenotional"}),
    Vendor(
        "Databento",
        "tsevent rtype instrumentid",
        columns={"symbol": "symbol instrumentid", "asset": "symbol instrumentid"},
        price_power=-9,
        only_rows=("action", "T"),
    ),
    Vendor(
        "ECB data portal",
        "timeperiod obsvalue currency currencydenom",
        columns={"base": "currencydenom", "quote": "currency", "rate": "obsvalue"},
    ),
    Vendor("ECB data portal", "key timeperiod obsvalue", columns={"name": "key", "rate_percent": "obsvalue"}),
    Vendor("SIX", "symbol: close fixing1200", all_rates=True),
    Vendor("Swiss National Bank", "date d0 value", unless="d1", columns={"name": "d0"}, all_rates=True),
)

# Files without a header: the titles of their columns, and the form of a row with commas between its cells.
_CELL = {
    "n": r"\d+(\.\d+)?(e[-+]?\d+)?",
    "flag": "(true|false)",
    "s": r"[1-9]\d{9}(\.\d+)?",
    "ms": r"\d{13,16}",
}
_HEADERLESS = {
    "id price size first last time maker best": "n n n n n n flag flag",  # Binance aggTrades.
    "id price size worth time maker best": "n n n n n flag flag",  # Binance trades.
    "open_time open high low close volume close_time quote_volume count taker_volume taker_quote_volume "
    "ignore": "ms n n n n n ms n n n n n",  # Binance klines.
    "time price size": "s n n",  # Kraken time and sales.
    "time open high low close volume trades": "s n n n n n n",  # Kraken OHLCVT.
}
_ROW_FORMS = {
    titles: re.compile(",".join(_CELL[cell] for cell in form.split()), re.IGNORECASE)
    for titles, form in _HEADERLESS.items()
}

# Series that a title names: interest rates by the name that definitions use, and exchange rates.
RATE_SERIES = {"SOFR": "SOFR", "USD3MTD156N": "USD_LIBOR_3M", "USD_LIBOR_3M": "USD_LIBOR_3M"}
_FRED_FX = {"DEXUSEU": "EUR USD", "DEXUSUK": "GBP USD", "DEXSZUS": "USD CHF", "DEXJPUS": "USD JPY"}
# The series keys of the Bundesbank and the ECB.
_EURO_FX = re.compile(r"\b(?:BBEX3|EXR)\.D\.([A-Z]{3})\.EUR\.(?:BB|SP00)\.", re.IGNORECASE)

# Markets whose sizes count contracts: patterns for the venue, and for the symbol as the venue writes it.
_CONTRACT_MARKETS = {
    "bitmex": r"[A-Z0-9]+",
    "deribit": r"[A-Z]+-(PERPETUAL|\d+[A-Z]{3}\d\d)",
    "bybit": r"[A-Z0-9]+USD([FGHJKMNQUVXZ]\d\d)?",
    "ok(e?x).*": r".+-(SWAP|\d{6})",
    "binance.*": r".+USD_(PERP|\d{6})",
    "binance-delivery|huobi-dm.*|gate-io-futures|kucoin-futures": r".+",
}


def vendor_of(names: Set[str]) -> Vendor:
    matching = (v for v in VENDORS if names >= {*v.marks.split()} and names.isdisjoint(v.unless.split()))
    return next(matching, NO_VENDOR)


def headerless_titles(row: list[str]) -> list[str] | None:
    text = ",".join(cell.replace(",", ".") for cell in row[:20]).rstrip(",")
    return next((titles.split() for titles, form in _ROW_FORMS.items() if form.fullmatch(text)), None)


def currency_pair(title: str) -> tuple[str, str] | None:
    """Returns the base and quote of a series that is known to be an exchange rate."""
    if found := _EURO_FX.search(title):
        return "EUR", found[1].upper()
    base, _, quote = _FRED_FX.get(title, "").partition(" ")
    return (base, quote) if base else None


@lru_cache(1 << 16)
def counts_contracts(venue: str, symbol: str) -> bool:
    return any(re.fullmatch(v, venue) and re.fullmatch(s, symbol) for v, s in _CONTRACT_MARKETS.items())
