"""A basket's holdings and their worth.

- The level is `(sum of units * cap factor * price * fx - adjustment) / divisor`.
- A change of holdings keeps the level: through the divisor in the Laspeyres formula, otherwise through units.
- A price from before an asset's last ex-date is never used unadjusted.
- Days here are the dates of prices. With `close.lag` they are earlier than the days that those prices value.
"""

import datetime as dt
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import Protocol

from engine.basics.decimals import ONE, ZERO, plain, rounded, rounded_shares, shares
from engine.basics.errors import UnavailableError
from engine.data.records import Event
from engine.data.reference import ReferenceData
from engine.definition import Definition
from engine.definition.needs import needs
from engine.index.levels import places
from engine.index.state import IndexState, Plan
from engine.messages.outputs import Component
from engine.rules.market_data import MarketData, Quote
from engine.rules.review import Review, ReviewRecord

Prices = Mapping[str, Decimal]
Quotes = dict[str, Quote]
Weights = Mapping[str, Decimal]

RECENT = dt.timedelta(days=7)  # A price older than this cannot be explained by holidays.
_MOST_LISTED = 30
WEIGHT_PLACES = 10  # The decimal places of published weights.
# How late an event may arrive. After that, the prices may have been adjusted for it.
LATE = dt.timedelta(days=14)


class StepChecks(Protocol):
    """Is told of each step that changes a basket, so that it can check the data behind that step."""

    def took_rows(self, replaced: Quotes) -> None: ...

    def started(self, day: dt.date, prices: Prices, plan: Plan | None) -> None: ...

    def decide(self, review: Review) -> tuple[Plan, ReviewRecord]: ...

    def rebalanced(
        self, plan: Plan, day: dt.date, before: Weights, after: Weights, quotes: Quotes, prices: Prices
    ) -> None: ...

    def applying(self, event: Event) -> AbstractContextManager[None]: ...

    def not_applied(self, event: Event, why: str) -> None: ...

    def review_failed(self, review: dt.date) -> None: ...

    def plan_shrunk(self, plan: Plan, leaver: str) -> None: ...

    def wrong_members(self, change: Event, why: str) -> None: ...

    def changed(self, event: Event, applied_value: str) -> None: ...


class Basket:
    """What an index holds, and what that is worth at given prices."""

    checks: StepChecks  # The checks read the basket, so its owner sets them after creating it.

    def __init__(self, definition: Definition, reference: ReferenceData, state: IndexState) -> None:
        self.top = definition  # The whole index's definition, including any overlays.
        self.rules = rules = definition.layers[0]  # The definition of the basket itself.
        self.state = state
        self.events_seen = -1  # The version of the reference data that was last searched for late events.
        self.market = MarketData(
            reference=reference,
            indices=frozenset(layer.id for layer in definition.layers),
            currency=rules.currency,
            pricing_currency=definition.pricing.currency or definition.currency,
            currencies=rules.currencies,
            fx_places=rules.rounding.fx,
            closes=state.closes,
        )

    def components_for(self, review: dt.date) -> frozenset[str]:
        """Returns the components for a review: the announced ones if a rebalance is
        pending, else those held.
        """
        announced = [plan for plan in self.state.plans if plan.review < review <= plan.rebalance]
        whole = announced and len(self.state.buckets) == 1
        return frozenset(announced[-1].weights if whole else self.units())

    @property
    def laspeyres(self) -> bool:
        return self.rules.formula == "laspeyres"

    @property
    def closed(self) -> dt.date | None:
        """The date of the prices of the last close."""
        return self.state.closed and self.top.price_day(self.state.closed)

    def note(self, kind: str, text: str) -> None:
        self.state.notes.append((kind, text))

    def no_price(self, assets: Iterable[str], when: str = "yet") -> UnavailableError:
        return UnavailableError(
            f"There is no price for {self.listed(assets)} {when}.",
            advice="Check that a feed delivers the trades, or that the daily prices are loaded.",
        )

    def listed(self, assets: Iterable[str]) -> str:
        """Lists assets for an error message, cut short so that a large index does not name thousands."""
        names = sorted(assets)
        more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
        return ", ".join(names[:_MOST_LISTED]) + more

    def holds(self, asset: str) -> bool:
        return any(asset in bucket for bucket in self.state.buckets)

    def units(self) -> dict[str, Decimal]:
        if len(self.state.buckets) == 1:
            return self.state.buckets[0]
        total: dict[str, Decimal] = {}
        for bucket in self.state.buckets:
            for asset, units in bucket.items():
                total[asset] = total.get(asset, ZERO) + units
        return total

    def given(self, asset: str, price: Decimal, day: dt.date) -> Quote:
        """Makes a quote of a caller's price, which is in the pricing currency unless it
        is the official one.
        """
        market = self.market
        official = self.top.close.official and market.reference.price_on(asset, day) == price
        currency = market.row_currency(asset, day) if official else market.pricing_currency
        return Quote(rounded(price, self.rules.rounding.prices), currency, day)

    def last_known(self, asset: str, day: dt.date) -> Quote | None:
        """Returns the last price, adjusted for splits, of an asset that is not held."""
        quote = self.market.quote(asset, day)
        if not quote:
            return None
        price = quote.price / self.market.splits(asset, quote.date, day)
        return Quote(rounded(price, self.rules.rounding.prices), quote.currency, quote.date)

    def refresh(self, day: dt.date, assets: Iterable[str] | None = None) -> None:
        """Takes in the daily rows up to `day` that are newer than the stored prices, and has them checked."""
        if replaced := self.take_rows(day, assets):
            self.checks.took_rows(replaced)

    def take_rows(self, day: dt.date, assets: Iterable[str] | None = None) -> Quotes:
        """Takes in those rows without checking them, and returns the prices that they replace."""
        state, rounding, replaced = self.state, self.rules.rounding, {}
        for asset in self.units() if assets is None else assets:
            known = state.quotes.get(asset)
            if known and known.date >= day:
                continue
            row = self.market.row(asset, day)
            if (
                row
                and (not known or row.date > known.date)
                and row.date >= state.ex_dates.get(asset, row.date)
            ):
                state.quotes[asset] = Quote(rounded(row.price, rounding.prices), row.currency, row.date)
                if known:
                    replaced[asset] = known
        return replaced

    def remember(self, day: dt.date, prices: Prices) -> None:
        """Keeps live closes as price history, for as long as the rules look back."""
        closes = self.state.closes
        if not prices and not closes:
            return
        named, held = set(self.rules.named_assets), self.units()
        for asset, price in sorted(prices.items()):
            matters = not named or asset in named or asset in held
            if matters and price > 0 and self.market.reference.price_on(asset, day) is None:
                closes.setdefault(asset, {})[day] = price
        oldest = day - dt.timedelta(days=needs(self.rules).history_days) - LATE
        for asset, history in list(closes.items()):
            for date in [date for date in history if date < oldest]:
                del history[date]
            if not history:
                del closes[asset]

    def quotes(self, day: dt.date, prices: Prices, *, closing: bool = False) -> Quotes:
        """Returns each component's price: as given, else at a close that day's row, else the last known."""
        quotes, missing = {}, []
        for asset in self.units():
            if asset in prices:
                quotes[asset] = self.given(asset, prices[asset], day)
            elif closing and (row := self.market.row(asset, day)) and row.date == day:
                quotes[asset] = Quote(rounded(row.price, self.rules.rounding.prices), row.currency, day)
            elif known := self.state.quotes.get(asset):
                quotes[asset] = known
            else:
                missing.append(asset)
        if missing:
            raise self.no_price(missing)
        if self.top.close.lag:  # A lag that was just raised can reach back before events that were applied.
            ahead = (asset for asset, date in self.state.ex_dates.items() if date > day and asset in quotes)
            quotes.update({asset: self.state.quotes[asset] for asset in ahead})
        return quotes

    def price(self, quote: Quote, day: dt.date) -> Decimal:
        """Returns the quote's price in the index currency."""
        return self.market.convert(quote.price, quote.currency, self.rules.currency, day)

    def worth(self, day: dt.date, quotes: Quotes) -> dict[str, Decimal]:
        factors, currency, worth = self.state.cap_factors, self.rules.currency, {}
        for asset, units in self._with_dividends(day, quotes).items():
            quote = quotes[asset]
            price = quote.price if quote.currency == currency else self.price(quote, day)
            worth[asset] = units * factors.get(asset, ONE) * price
        return worth

    def level(self, day: dt.date, quotes: Quotes) -> Decimal:
        """Returns the unrounded level."""
        return (sum(self.worth(day, quotes).values(), ZERO) - self.state.adjustment) / self.state.divisor

    def components(self, day: dt.date, quotes: Quotes) -> list[Component]:
        weights = rounded_shares(self.worth(day, quotes), WEIGHT_PLACES)
        return [
            Component(
                asset=asset,
                units=plain(units),
                cap_factor=plain(self.state.cap_factors.get(asset, ONE)),
                price=plain(quotes[asset].price),
                fx=plain(self.market.fx(quotes[asset].currency, day)),
                weight=plain(weights[asset]),
            )
            for asset, units in sorted(self._with_dividends(day, quotes).items())
        ]

    def reinvest(self, asset: str, day: dt.date) -> None:
        """Turns a receivable dividend into units, at the last stored price."""
        if asset in self.state.receivable:
            self.multiply(asset, self._reinvested(asset, self.state.quotes[asset], day))
            del self.state.receivable[asset]

    def multiply(self, asset: str, factor: Decimal) -> None:
        for bucket in self.state.buckets:
            if asset in bucket:
                bucket[asset] = self.round_units(bucket[asset] * factor)

    def round_units(self, units: Decimal) -> Decimal:
        return rounded(units, self.rules.rounding.units)

    def set_level(self, level: Decimal, day: dt.date) -> None:
        """Sets the divisor that gives this level at the last stored prices."""
        worth = sum(self.worth(day, self.state.quotes).values(), ZERO) - self.state.adjustment
        divisor = rounded(worth / level, self.rules.rounding.divisor) if level > 0 else ZERO
        if divisor <= 0:
            raise UnavailableError(f"No divisor above 0 gives a level of {level:.2f} on {day}.")
        self.state.divisor = divisor
        self.check_rounding(level, day, "divisor")

    def check_rounding(self, level: Decimal, day: dt.date, key: str) -> None:
        """Gives a notice if the rounded holdings miss `level` by enough to show in the published level."""
        reached = self.level(day, self.state.quotes)
        if abs(reached - level) > max(ONE.scaleb(-places(self.rules, level)), abs(level).scaleb(-9)):
            text = f"Rounding moves the level on {day} from {level:.4f} to {reached:.4f}."
            self.note("rounding", f"{text} Give rounding.{key} more places.")

    def strike(self, plan: Plan, day: dt.date, level: Decimal) -> None:
        """Buys the planned holdings at the last stored prices, keeping this level."""
        state = self.state
        if self.laspeyres:
            state.cap_factors = dict(plan.cap_factors)
            state.buckets[0] = {
                asset: self.round_units(supply * self._splits_since(asset, plan.data_day, day))
                for asset, supply in plan.supplies.items()
            }
            self.set_level(level, day)
        elif self.rules.one_unit_each:
            state.buckets[0] = dict.fromkeys(plan.weights, ONE)
            self.set_level(level, day)
        else:
            amount = level * state.divisor + state.adjustment
            if len(state.buckets) > 1:
                amount = self.bucket_worth(state.buckets[plan.bucket], day)
            state.cap_factors = {}
            state.buckets[plan.bucket] = self.buy(plan.weights, amount, day)
            self.check_rounding(level, day, "units")
        state.rebalanced, state.parents = day, plan.parents
        self.forget_sold()

    def buy(self, weights: Mapping[str, Decimal], amount: Decimal, day: dt.date) -> dict[str, Decimal]:
        rounding = self.rules.rounding.weights
        targets = shares(weights) if rounding is None else rounded_shares(weights, rounding)
        return {
            asset: self.round_units(amount * weight / self.price(self.state.quotes[asset], day))
            for asset, weight in targets.items()
        }

    def bucket_worth(self, bucket: Mapping[str, Decimal], day: dt.date) -> Decimal:
        return sum((units * self.unit_worth(asset, day) for asset, units in bucket.items()), ZERO)

    def unit_worth(self, asset: str, day: dt.date) -> Decimal:
        return self.state.cap_factors.get(asset, ONE) * self.price(self.state.quotes[asset], day)

    def forget_sold(self) -> None:
        held, state = self.units(), self.state
        state.quotes = {asset: quote for asset, quote in state.quotes.items() if asset in held}
        state.cap_factors = {asset: factor for asset, factor in state.cap_factors.items() if asset in held}

    def _splits_since(self, asset: str, data_day: dt.date, day: dt.date) -> Decimal:
        """Returns the split factor from `data_day` to `day`. With a lag, `day` may be the earlier one."""
        if data_day > day and self.top.close.lag:
            return 1 / self.market.splits(asset, day, data_day)
        return self.market.splits(asset, data_day, day)

    def _with_dividends(self, day: dt.date, quotes: Quotes) -> dict[str, Decimal]:
        """Returns the units as if each dividend that is due at the close were reinvested now."""
        units = dict(self.units()) if self.state.receivable else self.units()
        for asset in self.state.receivable:
            factor = self._reinvested(asset, quotes[asset], day)
            held = [self.round_units(bucket.get(asset, ZERO) * factor) for bucket in self.state.buckets]
            units[asset] = sum(held, ZERO)
        return units

    def _reinvested(self, asset: str, quote: Quote, day: dt.date) -> Decimal:
        return 1 + self.market.amount(self.state.receivable[asset], asset, quote.currency, day) / quote.price


def check_price(asset: str, quote: Quote) -> None:
    if not quote.price:
        raise UnavailableError(f"The price of {asset} is 0, or rounding.prices has too few places for it.")
