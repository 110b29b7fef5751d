"""Alpaca: the unadjusted closes of US funds on the consolidated tape, with their dividends and splits."""

import datetime as dt
import os
from collections.abc import AsyncIterator, Callable, Iterator
from decimal import Decimal
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, TypeVar

from msgspec import Struct, field, json

from engine.basics.decimals import CONTEXT
from engine.basics.times import MINUTE, format_time, local_day, to_micros
from engine.data.records import Daily, Event
from engine.definition import Definition
from engine.definition.needs import needs
from engine.entries.inputs import Reference
from feeds.live.rest import RestError
from feeds.providers.provider import MissingKeyError, Provider
from feeds.venues.alpaca import KEY, SECRET, Alpaca

_DELAY = 16 * MINUTE  # The free plan refuses requests for the last 15 minutes.
# Alpaca selects corporate actions by their processing date, which can be this long after the ex-date.
_PAYMENT_LAG = dt.timedelta(days=90)
# The fields that name an action's fund and its date. Which ones are present depends on the kind of action.
_SUBJECT_FIELDS = ("symbol", "source_symbol", "old_symbol", "acquiree_symbol")
_DATE_FIELDS = ("ex_date", "effective_date", "process_date")


class _Page(Struct, kw_only=True):
    next_page_token: str | None = None


# {"bars":{"IBIT":[{"t":"2026-03-02T05:00:00Z","c":38.25,"v":41000000}]},"next_page_token":null}
class _Bar(Struct):
    t: dt.datetime
    c: float


class _Bars(_Page):
    bars: dict[str, list[_Bar]] | None


# {"corporate_actions":{"cash_dividends":[{"symbol":"VT","ex_date":"2026-03-20","rate":0.33}]}}
class _Dividend(Struct):
    symbol: str
    ex_date: dt.date
    rate: Decimal
    special: bool = False
    id: str = ""


class _Split(Struct):
    symbol: str
    ex_date: dt.date
    new_rate: Decimal
    old_rate: Decimal


class _AppliedKinds(Struct):
    cash_dividends: list[_Dividend] = field(default_factory=list)
    forward_splits: list[_Split] = field(default_factory=list)
    reverse_splits: list[_Split] = field(default_factory=list)


class _Actions(_Page):
    corporate_actions: _AppliedKinds


class _AnyActions(Struct):
    corporate_actions: dict[str, list[dict[str, Any]] | None]


Page = TypeVar("Page", bound=_Page)


class AlpacaFunds(Provider):
    """Gives the daily closes of US funds, and their cash dividends and splits."""

    name = "alpaca"
    example = "IBIT"
    description = "closes, dividends and splits of US funds"
    url = Alpaca.rest_url
    request_interval = Alpaca.request_interval
    published_at = ("16:30", "America/New_York")

    def headers(self) -> dict[str, str]:
        key, secret = (os.environ.get(variable, "").strip() for variable in (KEY, SECRET))
        if not (key and secret) and not self.settings.alpaca.url:
            raise MissingKeyError(f"Alpaca needs your key. Set {KEY} and {SECRET}.")
        return {"APCA-API-KEY-ID": key, "APCA-API-SECRET-KEY": secret}

    def series_for(self, definition: Definition) -> set[str]:
        return {
            asset
            for asset in needs(definition).assets
            if (self.name in definition.pricing.venues and Alpaca.native(f"{asset}-USD"))
            or f"{asset}-USD" in Alpaca.exclusive_symbols
            or any(fnmatchcase(asset, pattern) for pattern in self.settings.alpaca.assets)
        }

    def remedy(self, error: RestError) -> str:
        if error.status in (401, 403):  # Alpaca also answers 403 to a wrong key.
            return f"Check {KEY} and {SECRET}. Resetting a paper trading account makes its key invalid."
        return super().remedy(error)

    async def fetch(self, names: frozenset[str], first: dt.date, now: int) -> Reference:
        closes = await self._closes(names, first, now)
        return Reference(daily=closes, events=await self._events(names, first, now))

    async def _closes(self, names: frozenset[str], first: dt.date, now: int) -> list[Daily]:
        query = {"timeframe": "1Day", "adjustment": "raw", "feed": "sip", "limit": "10000"}
        period = {"start": str(first), "end": format_time((now - _DELAY) // MINUTE * MINUTE)}
        read = partial(json.decode, type=_Bars)
        closes = [
            Daily(local_day(to_micros(bar.t), self.published_at[1]), asset, bar.c)
            async for page in self._pages("/v2/stocks/bars", read, names, **period, **query)
            for asset, bars in (page.bars or {}).items()
            for bar in bars
        ]
        return [close for close in closes if close.date <= self.last_published(now)]

    async def _events(self, names: frozenset[str], first: dt.date, now: int) -> list[Event]:
        amounts: dict[tuple[dt.date, str, str], Decimal] = {}
        counted: set[str] = set()
        others: set[str] = set()

        def read(body: bytes) -> _Actions:
            others.update(_other_actions(body, names))
            return json.decode(body, type=_Actions)

        period = {"start": str(first), "end": str(self.last_published(now) + _PAYMENT_LAG)}
        async for actions in self._pages("/v1/corporate-actions", read, names, limit="1000", **period):
            kinds = actions.corporate_actions
            for paid in kinds.cash_dividends:  # Income and capital gains may share an ex-date.
                # For an ex-date before `first`, the answer has only the parts that were paid late.
                if paid.ex_date < first or (paid.id and paid.id in counted):
                    continue
                counted.add(paid.id)
                key = paid.ex_date, paid.symbol, "special_dividend" if paid.special else "dividend"
                amounts[key] = CONTEXT.add(amounts.get(key, 0), paid.rate)
            for split in (*kinds.forward_splits, *kinds.reverse_splits):
                amounts[split.ex_date, split.symbol, "split"] = CONTEXT.divide(split.new_rate, split.old_rate)
        self.unapplied_events = sorted(others)
        return [Event(*key, value) for key, value in sorted(amounts.items())]

    async def _pages(
        self, path: str, read: Callable[[bytes], Page], names: frozenset[str], **query: str
    ) -> AsyncIterator[Page]:
        while True:
            page = await self.get(path, read, symbols=",".join(sorted(names)), **query)
            yield page
            if not page.next_page_token:
                return
            if page.next_page_token == query.get("page_token"):
                raise RestError("it returned the same page twice")
            query["page_token"] = page.next_page_token


def _other_actions(body: bytes, names: frozenset[str]) -> Iterator[str]:
    """Describes these funds' actions that Tickdex does not apply, as "the spin off of VT on 2026-03-09"."""
    for kind, actions in json.decode(body, type=_AnyActions).corporate_actions.items():
        for action in actions if actions and kind not in _AppliedKinds.__struct_fields__ else ():
            fund = next(filter(None, map(action.get, _SUBJECT_FIELDS)), None)
            day = next(filter(None, map(action.get, _DATE_FIELDS)), "an unknown day")
            if fund in names:
                yield f"the {kind.removesuffix('s').replace('_', ' ')} of {fund} on {day}"
