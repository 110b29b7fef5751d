"""Market data that checks whatever a review reads from it, whichever rule does the reading."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from typing import Self

from msgspec import field
from msgspec.structs import asdict, replace

from engine.basics.decimals import ONE
from engine.index.checked_caps import CheckedCaps, combined_factor, currency_of
from engine.rules.checks.events import doubted_events
from engine.rules.checks.exchange_rates import recent_odd_rate
from engine.rules.checks.limits import Checks
from engine.rules.checks.prices import jumps, recent_jumps
from engine.rules.checks.supplies import odd_supply
from engine.rules.checks.suspicion import Suspicion
from engine.rules.market_data import MarketData, Quote


class WatchedMarket(MarketData, kw_only=True):
    """Returns the data as it is, and collects suspicions about it.

    For the assets in `mended`, it returns plausible numbers in place of the doubted ones.
    """

    plain: MarketData
    limits: Checks
    caps: CheckedCaps
    mended: frozenset[str] = frozenset()
    # The suspicions to undo when a single price is read.
    price_faults: dict[str, list[Suspicion]] = field(default_factory=dict)
    sizeless: set[str] = field(default_factory=set)  # The assets whose market cap is 0 and has always been.
    _found: dict[tuple[str, str, dt.date], Suspicion] = field(default_factory=dict)
    _odd_rates: dict[tuple[str, dt.date], Suspicion | None] = field(default_factory=dict)
    # The first and the last day on which each asset's price was read.
    _prices_read: dict[str, tuple[dt.date, dt.date]] = field(default_factory=dict)

    @classmethod
    def over(cls, market: MarketData, limits: Checks, caps: CheckedCaps) -> Self:
        return cls(**asdict(market), plain=market, limits=limits, caps=caps)

    def mending(self, assets: frozenset[str]) -> Self:
        """Returns a copy that gives plausible numbers for these assets. Call `found` first."""
        return replace(self, mended=assets, _found={}, _prices_read={})

    def found(self) -> list[Suspicion]:
        """Returns the suspicions about all that was read. Prices are checked now, as their span is known."""
        for asset, (first, last) in self._prices_read.items():
            faults = recent_jumps(self.plain, self.limits, asset, first, 1)
            if first < last:
                faults += jumps(self.plain, self.limits, asset, first, last, undone=True)
                faults += doubted_events(self.plain, self.limits, asset, first, last)
            if faults:
                self.price_faults[asset] = faults
                self._note(faults)
        return list(self._found.values())

    def quote(self, asset: str, day: dt.date) -> Quote | None:
        first, last = self._prices_read.get(asset, (day, day))
        self._prices_read[asset] = min(first, day), max(last, day)
        quote = self.plain.quote(asset, day)
        if not quote or asset not in self.mended:
            return quote
        faults = [fault for fault in self.price_faults.get(asset, ()) if fault.date <= quote.date]
        return replace(quote, price=quote.price / combined_factor(self, faults))

    def stated_supply(self, asset: str, day: dt.date) -> tuple[dt.date, Decimal] | None:
        supply = self.plain.stated_supply(asset, day)
        if not supply or not (odd := odd_supply(self.plain, self.limits, asset, day, stated=True)):
            return supply
        self._note([odd[0]])
        return (supply[0], odd[1]) if asset in self.mended else supply

    def odd_rate(self, currency: str, day: dt.date) -> Suspicion | None:
        if currency != self.currency and (currency, day) not in self._odd_rates:
            odd = recent_odd_rate(self.reference, self.limits, currency, self.currency, day)
            self._odd_rates[currency, day] = odd
        return self._odd_rates.get((currency, day))

    def convert(self, amount: Decimal, source: str, target: str, day: dt.date) -> Decimal:
        converted = self.plain.convert(amount, source, target, day)
        return self._at_mended_rate(converted, source, day) if target == self.currency else converted

    def market_cap(self, asset: str, day: dt.date) -> Decimal | None:
        checked = self.caps.of(asset, day)
        cap = checked.given
        if checked.suspicions:
            self._note(checked.suspicions)
            if not checked.plausible:
                self.sizeless.add(asset)
            if asset in self.mended:
                cap = checked.plausible
        if not cap or checked.currency == self.currency:
            return cap
        return self._at_mended_rate(cap, checked.currency, day)

    def total_return(self, asset: str, start: dt.date, end: dt.date, reinvest: str) -> Decimal | None:
        given = self.plain.total_return(asset, start, end, reinvest)
        if given is None:
            return None
        found = jumps(self.plain, self.limits, asset, start, end)
        found += doubted_events(self.plain, self.limits, asset, start, end)
        self._note(found)
        first, last = (self._at_mended_rate(ONE, currency_of(self, asset, day), day) for day in (start, end))
        if asset not in self.mended and first == last:
            return given
        return (1 + given) * last / first / combined_factor(self, found if asset in self.mended else []) - 1

    def _at_mended_rate(self, amount: Decimal, currency: str, day: dt.date) -> Decimal:
        """Checks the rate at which `amount` was converted on `day`, and undoes a doubted one if mending."""
        if not (odd := self.odd_rate(currency, day)):
            return amount
        self._note([odd])
        return amount / combined_factor(self, [odd]) if odd.asset in self.mended else amount

    def _note(self, suspicions: Iterable[Suspicion]) -> None:
        self._found.update({suspicion.key: suspicion for suspicion in suspicions})
