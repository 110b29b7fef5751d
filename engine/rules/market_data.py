"""Reference data as one index sees it: in its currency, and with its own closes where
daily rows are missing.
"""

import datetime as dt
from decimal import Decimal

from msgspec import Struct

from engine.basics.decimals import ONE, ZERO, rounded
from engine.basics.errors import UnavailableError
from engine.data.records import SPLITS, Event
from engine.data.reference import ReferenceData
from engine.rules.calendar import DAY
from engine.rules.returns import DIVIDENDS, OFFERS, offer_factor, split_factor


class Quote(Struct, frozen=True, array_like=True, gc=False):
    """A price, with its currency and the day that it is from."""

    price: Decimal
    currency: str
    date: dt.date


class MarketData(Struct, kw_only=True):
    """Looks up prices, supplies, market caps, volumes and events for the rules of one index."""

    reference: ReferenceData
    indices: frozenset[str]  # Events that name an index apply if it is one of these.
    currency: str
    pricing_currency: str
    currencies: dict[str, str]
    fx_places: int
    # The index's own closing prices of each asset, in the pricing currency, oldest first.
    closes: dict[str, dict[dt.date, Decimal]]

    def assets(self, day: dt.date) -> set[str]:
        """Returns every asset that has had a price by `day`."""
        ordinal = day.toordinal()
        priced = {asset for asset, series in self.reference.prices.items() if series.days[0] <= ordinal}
        return priced | {asset for asset, closes in self.closes.items() if next(iter(closes)) <= day}

    def row_currency(self, asset: str, day: dt.date) -> str:
        return self.reference.currency(asset, day) or self.currencies.get(asset, self.pricing_currency)

    def row(self, asset: str, day: dt.date) -> Quote | None:
        """Returns the price in the asset's last daily row by `day`."""
        series = self.reference.prices.get(asset)
        found = series.last(day) if series else None
        return Quote(found[1], self.row_currency(asset, found[0]), found[0]) if found else None

    def quote(self, asset: str, day: dt.date) -> Quote | None:
        """Returns the last price by `day`, from a daily row or from the index's own close
        if that is newer.
        """
        row = self.row(asset, day)
        for date, price in reversed(self.closes.get(asset, {}).items()):
            if date <= day:
                return row if row and row.date >= date else Quote(price, self.pricing_currency, date)
        return row

    def convert(self, amount: Decimal, source: str, target: str, day: dt.date) -> Decimal:
        if source == target:
            return amount
        rate = self.reference.fx(source, target, day)
        if rate is None:
            raise UnavailableError(
                f"There is no exchange rate from {source} to {target} by {day}.",
                advice="Load the exchange rates with tickdex load.",
            )
        return amount * rounded(rate[1], self.fx_places)

    def fx(self, currency: str, day: dt.date) -> Decimal:
        return self.convert(ONE, currency, self.currency, day)

    def price(self, asset: str, day: dt.date) -> Decimal | None:
        """Returns the last price by `day` in the index currency, which market caps and volumes are in too."""
        quote = self.quote(asset, day)
        return self.convert(quote.price, quote.currency, self.currency, day) if quote else None

    def first_day(self, asset: str) -> dt.date:
        days = list(self.closes.get(asset, ()))[:1]
        if series := self.reference.prices.get(asset):
            days.append(dt.date.fromordinal(series.days[0]))
        return min(days)

    def supply(self, asset: str, day: dt.date) -> tuple[dt.date, Decimal] | None:
        """Returns the date and amount of the last known supply: as stated, or else market cap over price."""
        caps = self.reference.market_caps.get(asset)
        given, cap = self.stated_supply(asset, day), caps.last(day) if caps else None
        if cap and (not given or cap[0] > given[0]) and (quote := self.quote(asset, cap[0])):
            worth = self.convert(cap[1], self.row_currency(asset, cap[0]), quote.currency, cap[0])
            return cap[0], worth / quote.price
        return given

    def stated_supply(self, asset: str, day: dt.date) -> tuple[dt.date, Decimal] | None:
        """Returns the date and amount of the last supply that the daily data states directly."""
        supplies = self.reference.supplies.get(asset)
        return supplies.last(day) if supplies else None

    def has_size(self, asset: str, first: dt.date, last: dt.date) -> bool:
        """Says whether the asset has a market cap or a supply dated from `first` to `last`."""
        caps, supplies = self.reference.market_caps.get(asset), self.reference.supplies.get(asset)
        return bool((caps and caps.has(first, last)) or (supplies and supplies.has(first, last)))

    def market_cap(self, asset: str, day: dt.date) -> Decimal | None:
        """Returns the market cap of `day`, or else the last known supply times the last known price."""
        caps = self.reference.market_caps.get(asset)
        if (cap := caps.last(day) if caps else None) and cap[0] == day:
            return self.convert(cap[1], self.row_currency(asset, day), self.currency, day)
        supply, quote = self.supply(asset, day), self.quote(asset, day)
        if not supply or not quote:
            return None
        units = supply[1] * self.splits(asset, supply[0], quote.date)
        return self.convert(units * quote.price, quote.currency, self.currency, day)

    def volumes(self, asset: str, first: dt.date, last: dt.date) -> list[Decimal]:
        series = self.reference.volumes.get(asset)
        rows = series.between(first, last) if series else ()
        return [self.convert(value, self.row_currency(asset, day), self.currency, day) for day, value in rows]

    def events(self, first: dt.date, last: dt.date) -> list[Event]:
        """Returns the events in order of ex-date.

        Within a day splits come first, so the terms of other events are per unit after the split.
        """
        return self._in_order(self.reference.events(first, last))

    def events_of(self, asset: str, first: dt.date, last: dt.date) -> list[Event]:
        found = self.reference.events_of(asset, first, last)
        return found and self._in_order(found)

    def confirmed(self, asset: str, day: dt.date) -> bool:
        """Says whether a `confirm` event declares the asset's data and events of that date to be right."""
        return day in self.confirmations(asset, day)

    def confirmations(self, asset: str, until: dt.date) -> list[dt.date]:
        events = self.reference.events_of(asset, dt.date.min, until)
        return [event.date for event in events if event.kind == "confirm" and self._applies(event)]

    def amount(self, amount: Decimal, asset: str, currency: str, day: dt.date) -> Decimal:
        """Converts an event's amount from the currency of the asset's daily rows into `currency`."""
        row = self.row(asset, day)
        return self.convert(amount, row.currency if row else self.row_currency(asset, day), currency, day)

    def splits(self, asset: str, after: dt.date, until: dt.date) -> Decimal:
        """Returns how many units on `until` one unit on `after` has become through splits."""
        factor = ONE
        for event in self.events_of(asset, after + DAY, until) if after < until else ():
            if event.kind in SPLITS and event.value:
                factor *= split_factor(event.kind, event.value)
        return factor

    def total_return(self, asset: str, start: dt.date, end: dt.date, reinvest: str) -> Decimal | None:
        """Returns the gross total return between two closes, or None if there is no price at the start."""
        first, last = self.quote(asset, start), self.quote(asset, end)
        if not first or not last:
            return None
        units = self.splits(asset, first.date, last.date)
        for event in self.events_of(asset, first.date + DAY, last.date):
            units *= self._reinvested(event, reinvest)
        before = first.price * self.fx(first.currency, start)
        return units * last.price * self.fx(last.currency, end) / before - 1

    def _applies(self, event: Event) -> bool:
        return not event.index or event.index in self.indices

    def _in_order(self, events: list[Event]) -> list[Event]:
        found = [event for event in events if event.kind != "confirm" and self._applies(event)]
        return sorted(found, key=lambda e: (e.date, e.kind not in SPLITS, e.kind not in DIVIDENDS))

    def _reinvested(self, event: Event, reinvest: str) -> Decimal:
        """Returns the factor by which reinvesting what the event pays multiplies a holder's units."""
        asset, day, value = event.asset, event.date, event.value or ZERO
        cum, ex = self.quote(asset, day - DAY), self.quote(asset, day)
        assert cum and ex
        close = cum.price / self.splits(asset, cum.date, day)
        if event.kind in DIVIDENDS and reinvest == "close":
            return 1 + self.amount(value, asset, ex.currency, day) / ex.price
        if event.kind in DIVIDENDS and (paid := self.amount(value, asset, cum.currency, day)) < close:
            return close / (close - paid)
        if event.kind in OFFERS:
            offer = self.amount(event.price or ZERO, asset, cum.currency, day)
            return offer_factor(event.kind, value, offer, close) or ONE
        if event.kind == "spin_off" and event.other and (child := self.quote(event.other, day)):
            return 1 + value * self.convert(child.price, child.currency, ex.currency, day) / ex.price
        return ONE
