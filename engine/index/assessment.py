"""Works out how new prices and rates affect an index's suspicions, without changing the index's state."""

import datetime as dt
from collections.abc import Iterable, Sequence
from decimal import Decimal
from math import prod

from msgspec.structs import replace

from engine.basics.decimals import ONE
from engine.data.records import Event
from engine.index.basket import Basket, Quotes
from engine.rules.checks.dates import back_in_step, shifted
from engine.rules.checks.events import contradicted, move_with
from engine.rules.checks.exchange_rates import last_news, odd_rate, overdue, recent_odd_rate
from engine.rules.checks.funding import odd_funding
from engine.rules.checks.prices import jumped
from engine.rules.checks.suspicion import Suspicion, size, undoes
from engine.rules.market_data import Quote


class Assessment:
    """A working copy of an index's suspicions. A value only reads the result, and a close stores it."""

    def __init__(self, basket: Basket, quotes: Quotes | None = None) -> None:
        """`quotes` has the new prices of all components, since a spin-off's parent is
        judged with its child.
        """
        self._quotes = quotes or {}
        self.basket, self.market, self.limits = basket, basket.market, basket.top.checks
        self._limit = self.limits.least_jump
        self.by_asset: dict[str, list[Suspicion]] = {}
        self.raised: list[Suspicion] = []
        # Each suspicion that has ended, with the reason in words.
        self.ended: list[tuple[Suspicion, str]] = []
        self.priced_events: list[str] = []  # The assets whose events have now been checked against a price.
        self.rates: dict[str, Quote] = {}
        for suspicion in basket.state.suspicions:
            if self.market.confirmed(suspicion.asset, suspicion.date):
                self.ended.append((suspicion, "a confirm event says that the data is right"))
            else:
                self.by_asset.setdefault(suspicion.asset, []).append(suspicion)

    @property
    def suspicions(self) -> list[Suspicion]:
        return [suspicion for of_asset in self.by_asset.values() for suspicion in of_asset]

    def add(self, suspicion: Suspicion | None, *, announce: bool = True) -> None:
        if not suspicion or self.market.confirmed(suspicion.asset, suspicion.date):
            return
        of_asset = self.by_asset.setdefault(suspicion.asset, [])
        if not any(other.key == suspicion.key and other.lasts != "weights" for other in of_asset):
            of_asset.append(suspicion)
            self.raised += [suspicion] if announce else []

    def price(self, asset: str, old: Quote, new: Quote, *, from_row: bool) -> None:
        """Checks a new price against `old`, the previous one as adjusted for events.

        A price that is not `from_row` comes from trades.
        """
        pending = self.basket.state.unpriced_events.get(asset)
        usual = not pending and asset not in self.by_asset and old.currency == new.currency
        if usual and (not from_row or max(old.price, new.price) < min(old.price, new.price) * self._limit):
            return
        if not from_row and not self.basket.top.close.official:
            for suspicion in self._held(asset, "price", "dates"):
                self._end(suspicion, "the index is priced on trades again")
        if pending and new.date >= pending.events[-1].date and self._priced(pending.events, new.date):
            self.priced_events.append(asset)
            old = pending.cum
            move = self.events(pending.events, old, new)
        else:
            move = move_with(self.market, (), old, new)
            if move and pending and old.date < pending.events[-1].date <= new.date:
                # The price may fall by any amount while a spun-off child has no price yet.
                move = max(move, ONE)
        if move and not self.went_back(asset, "price", move, self.limits.price_factor) and from_row:
            self.add(jumped(self.market, self.limits, asset, old, new, move))

    def events(self, events: Sequence[Event], cum: Quote, ex: Quote) -> Decimal | None:
        """Checks events against the price. Returns the move that they leave, or None if they are doubted."""
        rules = self.basket.rules
        ignored = {"dividend": not rules.returns.kept("dividend"), "hard_fork": rules.forks == "ignore"}
        counted = [event for event in events if not ignored.get(event.kind)]
        children = self._children(events)
        if counted and (suspicion := contradicted(self.market, self.limits, counted, cum, ex, children)):
            self.add(suspicion)
            return None
        moves = [move_with(self.market, some, cum, ex, children) for some in (counted, events)]
        return min(filter(None, moves), key=size, default=None)

    def went_back(self, asset: str, check: str, move: Decimal, limit: Decimal) -> bool:
        """Says whether this move undoes a doubted jump, and ends that suspicion if so.

        Units that were set in between stay in doubt.
        """
        of_asset = self.by_asset.get(asset, [])
        jumps = [s for s in reversed(of_asset) if s.check == check and s.lasts != "weights"]
        # It may undo any one jump, or the last few together, as after two wrong rows.
        for undone in [*([jump] for jump in jumps), *(jumps[:count] for count in range(2, len(jumps) + 1))]:
            if undoes(move, prod((jump.factor for jump in undone), start=ONE), limit):
                for jump in undone:
                    if jump.lasts == "holds":
                        self._end(jump, "the number has returned to its earlier level")
                    else:
                        of_asset[of_asset.index(jump)] = replace(jump, factor=ONE)
                return True
        return False

    def dates(self, asset: str, day: dt.date) -> None:
        """Checks whether the asset's rows are dated a day off, or are back on the usual weekdays."""
        top = self.basket.top
        if asset in self.by_asset and (known := [s for s in self.by_asset[asset] if s.check == "dates"]):
            if known[0].lasts == "holds" and back_in_step(self.market, known[0], day):
                self._end(known[0], "its rows fall on the usual weekdays again")
        elif self.limits.shifted_dates and not top.calendar.weekends and top.calculation_days != "priced":
            exchange_prices = top.close.official and top.layers[0].calculation_days == "business"
            self.add(shifted(self.market, asset, day, exchange_prices=exchange_prices))

    def exchange_rates(self, currencies: Iterable[str], day: dt.date) -> None:
        reference, target = self.market.reference, self.market.currency
        for currency in sorted(set(currencies) - {target}):
            if not (found := reference.fx(currency, target, day)):
                continue
            pair, new = f"{currency}/{target}", Quote(found[1], target, found[0])
            self.rates[currency] = new
            old = self.basket.state.rates.get(currency)
            if not old:
                odd = recent_odd_rate(reference, self.limits, currency, target, day)
                self.add(odd if odd and odd.date == new.date else None)
            elif not self.went_back(pair, "rate", new.price / old.price, self.limits.fx_factor):
                self.add(odd_rate(reference, self.limits, currency, old, new))
            dated = last_news(reference, currency, new)
            for suspicion in self._held(pair, "old-rate"):
                if suspicion.date < dated:
                    self._end(suspicion, "a newer rate has arrived")
            self.add(overdue(self.limits, pair, dated, day))

    def funding(self, rates: Iterable[tuple[str, dt.date]]) -> None:
        """Checks the funding rates that a level uses, each given as its name and date."""
        for name, dated in rates:
            self.add(odd_funding(self.market.reference.rates[name], self.limits, name, dated))

    def _children(self, events: Sequence[Event]) -> Quotes:
        """Returns the quotes of spun-off assets that have a price of their own since the ex-date."""
        quotes = ((event, self._quotes.get(event.other or "")) for event in events)
        return {e.other: quote for e, quote in quotes if e.other and quote and quote.date >= e.date}

    def _priced(self, events: Sequence[Event], day: dt.date) -> bool:
        """Says whether every held child has a price. Until then its parent's price cannot be judged."""
        held = {event.other for event in events if event.other and self.basket.holds(event.other)}
        return all(self.market.quote(child, day) for child in held - self._children(events).keys())

    def _held(self, asset: str, *checks: str) -> list[Suspicion]:
        return [s for s in self.by_asset.get(asset, ()) if s.check in checks and s.lasts == "holds"]

    def _end(self, suspicion: Suspicion, why: str) -> None:
        self.by_asset[suspicion.asset].remove(suspicion)
        self.ended.append((suspicion, why))
