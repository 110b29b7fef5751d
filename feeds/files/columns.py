"""The kinds of table, the meanings that their columns can have, and the titles that are known for each."""

from typing import Literal

Kind = Literal["trades", "daily", "events", "rates", "fx", "lists", "weights"]

# Each string lists titles in order of preference, in the form that `normalise` gives them.
_MOMENT = (
    "time timestamp datetime tradetime transacttime timestampns timestampus timestampms timems isotime "
    "timeexchange executedat createdat unix epoch ts t zeit zeitstempel tsevent createdtime"
)
_DAY = "date exdate day tradedate observationdate snappedat asof effectivedate timeperiod datum timeclose"
_RARER_DAY = "dates exchangedate pricedate navdate valuationdate businessdate rebalancedate"
DATES = f"{_DAY} {_MOMENT} {_RARER_DAY} closetime opentime"
_ASSET = "asset ticker symbol isin coin instrument security token"
ADJUSTED = "adjclose adjustedclose closeadj closeadjusted"
MEANINGS: dict[Kind, dict[str, str]] = {
    "lists": {"list": "list listname", "asset": _ASSET, "from": "from start since", "to": "to end until"},
    "events": {
        "date": f"exdate {_DAY} {_RARER_DAY}",
        "time": "time extime effectivetime",
        "asset": _ASSET,
        "kind": "kind event action type eventtype",
        "value": "value amount ratio terms",
        "price": "price offerprice",
        "currency": "currency ccy whrung",
        "other": "other child acquirer replacement",
        "index": "index",
    },
    "fx": {
        "date": f"{_DAY} {_RARER_DAY}",
        "base": "base from basecurrency",
        "quote": "quote to quotecurrency",
        "rate": "rate fxrate exchangerate price close value",
    },
    "trades": {
        "time": f"{_MOMENT} date datum",
        "date": "date datum",
        "venue": "venue exchange brse",
        "symbol": "symbol pair market instrument product productid ticker instid instrumentname s",
        "price": "price px tradeprice preis kurs p",
        "size": "size quantity qty amount basevolume baseamount sz menge q volume vol",
        "worth": "",  # Price times size, for files that count money or contracts of one dollar.
        "id": "tradeid id aggtradeid tid",
        "text_id": "textid",
        "received": "received localtimestamp recv receivedat receipttimestamp tsrecv",
    },
    "daily": {
        "date": DATES,
        "time": "time zeit uhrzeit timestamp datetime unix",  # This only orders the rows within a day.
        "asset": _ASSET,
        "price": "close closingprice closeprice closelast price last lastprice pxlast priceusd "
        f"referencerateusd nav schlusskurs schluss kurs preis {ADJUSTED} priceclose "
        "trdprc1 closeeod priceeod",
        "market_cap": "marketcap mcap cap marketcapusd marketcapitalization marketcapitalisation "
        "capmrktcurusd marktkapitalisierung",
        "supply": "supply circulatingsupply splycur amountoutstanding sharesoutstanding",
        "volume": "volume totalvolume volume24h volumeusd vol volumereportedspotusd1d",
        "currency": "currency ccy whrung",
        "dividend": "dividends dividend dividendamount divcash exdividend",
        "split": "splitcoefficient splitfactor splitratio stocksplits stocksplit splits split",
    },
    "rates": {
        "date": f"{_DAY} {_RARER_DAY}",
        "name": "name ratename series ratetype",
        "rate_percent": "ratepercent percentrate ratepct percent rate value",
    },
    "weights": {
        "date": f"{_DAY} {_RARER_DAY}",
        "asset": _ASSET,
        "weight": "weight targetweight weightpercent weightpct",
        "list": "list listname",
    },
}
# The columns that each kind of table needs, where a|b means either. The kinds are tried in this order.
NEEDED: dict[Kind, str] = {
    "lists": "list asset",
    "events": "date kind",
    "fx": "date base quote rate",
    "trades": "time price size|worth",
    "daily": "date price|market_cap|supply|dividend|split",
    "rates": "date rate_percent",
    "weights": "date asset weight",
}
KIND_NAMES: dict[Kind, str] = {
    "trades": "trades",
    "daily": "daily data",
    "events": "events",
    "rates": "interest rates",
    "fx": "exchange rates",
    "lists": "lists",
    "weights": "weights",
}
COMPOSITION = {
    "date": _DAY,
    "asset": _ASSET,
    "units": "units indexunits",
    "divisor": "divisor indexdivisor",
    "cap_factor": "capfactor cappingfactor weightingcapfactor",
    "price": "price close closingprice closeprice",
    "fx": "fx fxrate exchangerate",
    "adjustment": "adjustment adjustmentfactor",
    "bucket": "bucket",
    "index": "index",
    "kind": "kind",
}
STANDARD_COLUMNS = (
    "The standard headers are time,venue,symbol,price,size for trades; date,asset,price for daily data; "
    "date,asset,kind,value for events; date,name,rate_percent for interest rates; date,base,quote,rate for "
    "exchange rates; list,asset,from,to for lists; and date,asset,weight for weights."
)

DATE_TITLES = set(DATES.split())
BAR_TITLES = {"open", "high", "low"}
KNOWN_TITLES = BAR_TITLES | {
    title for meanings in MEANINGS.values() for titles in meanings.values() for title in titles.split()
}
# The titles of figures about one asset. They repeat for each asset where several stand side by side.
FIELD_TITLES = BAR_TITLES | {
    title
    for meaning in ("price", "market_cap", "supply", "volume", "dividend", "split")
    for title in MEANINGS["daily"][meaning].split()
}


def known_positions(meanings: dict[str, str], names: dict[str, int]) -> dict[str, int]:
    """Returns the position of each meaning's best title. `names` maps normalised titles to positions."""
    best = {m: next((t for t in titles.split() if t in names), None) for m, titles in meanings.items()}
    return {meaning: names[title] for meaning, title in best.items() if title}
