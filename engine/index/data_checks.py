"""Decides when an index's data is checked, and how long each suspicion lasts.

- A suspicion lasts while the level rests on the doubted number. If that number has set weights, it lasts
  until the next rebalance. If it has set units, a divisor or an overlay's chain of levels, it is permanent.
- A `confirm` event ends any suspicion. A corrected row does not end one by itself, since the state may still
  rest on the wrong number. The price has to come back, the review has to be held again, or the closes have to
  be recalculated.
- No check changes a number.
"""

import datetime as dt
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from decimal import Decimal
from functools import cache

from msgspec.structs import replace

from engine.basics.decimals import ZERO
from engine.data.doubts import Doubt
from engine.data.records import SPLITS, Event
from engine.index import doubt_notices
from engine.index.assessment import Assessment
from engine.index.basket import Basket, Prices, Quotes, Weights
from engine.index.checked_caps import CheckedCaps
from engine.index.level_doubts import RateDates, carried, level_doubts
from engine.index.review_checks import checked_review
from engine.index.state import Plan, UnpricedEvents
from engine.index.suspicion_weights import SuspicionWeights, weights_at
from engine.index.treatments import eve_of
from engine.index.unit_checks import jumps_since_review, membership_suspicions, splits_since_review
from engine.rules.calendar import DAY
from engine.rules.checks.events import distributions, move_with, repeated
from engine.rules.checks.prices import recent_jumps, still_since
from engine.rules.checks.suspicion import Suspicion
from engine.rules.market_data import Quote
from engine.rules.returns import DISTRIBUTIONS, DIVIDENDS
from engine.rules.review import Review, ReviewRecord

_SAME_WEIGHT = Decimal("1e-7")  # A weight that changes by less was only rounded.
# A dividend that changes by less than this fraction of the price was only rounded by its provider.
_NEGLIGIBLE_DIVIDEND = Decimal("0.00001")


class DataChecks:
    """Keeps the suspicions in a basket's state up to date, as the basket reports each step.

    Days here are the dates of prices.
    """

    def __init__(self, basket: Basket) -> None:
        self.basket, self.state, self.limits = basket, basket.state, basket.top.checks
        self.checked_caps: CheckedCaps | None = None  # Set by a backtest, whose data never changes.

    @property
    def idle(self) -> bool:
        """Whether no traded price could raise a doubt, which is so for most indices on most days."""
        state, market = self.state, self.basket.market
        foreign = state.rates or market.pricing_currency != market.currency
        return not (state.suspicions or state.unpriced_events or state.overlays or foreign)

    def doubts(
        self, day: dt.date, quotes: Quotes, prices: Prices, funding: RateDates, *, closing: bool
    ) -> list[Doubt]:
        """Returns the doubts about the level at these prices, without changing the state."""
        assessment = self._assess(day, quotes, prices, funding, closing)
        still = self._frozen_prices(day, quotes, prices) if closing else {}
        return level_doubts(self.basket, assessment.suspicions, day, quotes, funding, still)

    def close(
        self, day: dt.date, quotes: Quotes, prices: Prices, funding: RateDates, theirs: Collection[Doubt]
    ) -> list[Doubt]:
        """Checks the closing prices and stores the result. Returns the close's doubts.

        `theirs` are the caller's doubts about the prices. The result includes doubts about carried prices.
        """
        state = self.state
        state.suspicions = [s for s in state.suspicions if s.check != "close" or s.lasts == "always"]
        assessment = self._assess(day, quotes, prices, funding, closing=True)
        for doubt in theirs:  # These last only if holdings or later levels are set at these prices.
            of_price = doubt.flag in ("disputed", "jump", "partial") or doubt.asset in state.members
            if of_price and not (doubt.minor and doubt.asset in quotes):
                reason = f"The close of {day} was flagged {doubt.flag}. {doubt.reason}"
                assessment.add(Suspicion("close", doubt.asset or state.index, day, reason), announce=False)
        self._commit(assessment)
        state.rates = assessment.rates
        stale = self._frozen_prices(day, quotes, prices, announce=True)
        stale |= {asset: carried(asset, quote.date) for asset, quote in quotes.items() if quote.date < day}
        doubts = level_doubts(self.basket, state.suspicions, day, quotes, funding, stale)
        if state.overlays:
            self._chain_levels(day, quotes)
        elif state.receivable and state.suspicions:
            self._make_permanent(
                day, "was used to reinvest a dividend", self._price_test(state.receivable, day, quotes)
            )
        return doubts

    def took_rows(self, replaced: Quotes) -> None:
        """Checks the daily rows that have replaced these prices between two closes."""
        assessment = Assessment(self.basket)
        for asset, old in replaced.items():
            assessment.price(asset, old, self.state.quotes[asset], from_row=True)
        self._commit(assessment)

    def started(self, day: dt.date, prices: Prices, plan: Plan | None) -> None:
        """Checks the data that the first holdings rest on."""
        basket, quotes = self.basket, self.state.quotes
        assessment = Assessment(basket)
        for asset in quotes:
            # A series that begins on a Sunday is too little evidence to doubt an index permanently.
            rows = basket.market.reference.prices.get(asset)
            if rows and rows.days[0] < (day - 7 * DAY).toordinal() and self._from_row(asset, day, prices):
                assessment.dates(asset, day)
        self._commit(assessment)
        self._check_entrants(quotes, day, prices)
        if self.state.suspicions and (basket.rules.base or not basket.rules.units):
            self._holdings_changed(
                day, "set the first holdings", {}, weights_at(self.basket, day, quotes), quotes
            )
        if plan:
            self._take_over_plan(plan, weights_at(self.basket, day, quotes), day, prices)

    def chain_started(self, day: dt.date, earlier: Quotes, prices: Prices) -> None:
        """Checks the basket's new prices against the `earlier` ones, when an overlay starts on them."""
        assessment = Assessment(self.basket)
        for asset, new in self.state.quotes.items():
            if (old := earlier.get(asset)) and new != old:
                assessment.price(asset, old, new, from_row=self._from_row(asset, day, prices))
        self._commit(assessment)
        self._chain_levels(day, self.state.quotes)

    def inherit(self, old: "DataChecks", day: dt.date) -> None:
        """Takes over the suspicions of an old basket, at whose level this one was bought."""
        suspicions = Assessment(old.basket).suspicions
        weighing = SuspicionWeights(
            weights_at(old.basket, day, old.state.quotes), old.state.quotes, suspicions
        )
        for suspicion in suspicions:
            if suspicion.lasts == "always":
                self.state.suspicions.append(suspicion)
            elif suspicion.lasts == "holds" and suspicion.check != "close" and not weighing.minor(suspicion):
                self.state.suspicions.append(self._as_permanent(suspicion, day, "set the new holdings"))

    def decide(self, review: Review) -> tuple[Plan, ReviewRecord]:
        caps = self.checked_caps or CheckedCaps(self.basket.market, self.limits)
        plan, outcome = checked_review(self.basket, review, caps)
        for suspicion in plan.suspicions:
            review.warn("suspect-data", doubt_notices.read_by_review(suspicion, plan.review, plan.rebalance))
        return plan, outcome

    def rebalanced(
        self, plan: Plan, day: dt.date, before: Weights, after: Weights, quotes: Quotes, prices: Prices
    ) -> None:
        """Checks the data behind a rebalance. `quotes` covers all assets held before or after it."""
        state = self.state
        state.suspicions = [s for s in state.suspicions if s.lasts != "weights" or s.bucket != plan.bucket]
        entrants = [asset for asset in after if asset not in before]
        self._check_entrants(entrants, day, prices)
        rebought = not self.basket.laspeyres and len(state.buckets) == 1
        self._holdings_changed(
            day, "set the units of the rebalance", before, after, quotes, rebought=rebought
        )
        self._take_over_plan(plan, after, day, prices)
        self._add(splits_since_review(self.basket, plan, entrants, day))

    def applying(self, event: Event) -> AbstractContextManager[None]:
        """Returns a context to apply an event in. It checks the event, unless applying it fails."""
        return self._applying(event)

    @contextmanager
    def _applying(self, event: Event) -> Iterator[None]:
        state, eve = self.state, eve_of(self.basket, event)
        if event.kind in DISTRIBUTIONS:
            cum = state.quotes[event.asset]
            yield
            self._check_distribution(event, cum)
        elif event.kind == "adjustment":
            yield
        else:
            quotes = dict(state.quotes)
            before, held = weights_at(self.basket, eve, quotes), dict(quotes)
            yield
            quotes |= state.quotes
            after = weights_at(self.basket, eve, quotes)
            self._add(membership_suspicions(self.basket, event, held, before, after))
            self._check_entrants([asset for asset in after if asset not in before], eve, {})
            self._holdings_changed(
                event.date, f"set units at the {event.kind.replace('_', ' ')}", before, after, quotes
            )

    def not_applied(self, event: Event, why: str) -> None:
        """Doubts the holdings because they lack an event, or have it on terms that have since changed."""
        assert self.state.started
        in_first_prices = event.date <= self.basket.top.price_day(self.state.started)
        ignored = event.kind == "dividend" and not self.basket.rules.returns.kept(event.kind)
        if self.basket.holds(event.asset) and event.kind != "addition" and not (in_first_prices or ignored):
            self._add([Suspicion("unapplied", event.asset, event.date, why)])

    def review_failed(self, review: dt.date) -> None:
        """Doubts the holdings because a rebalance is due, but its review failed and the old ones stay."""
        reason = f"The review of {review} failed, so its rebalance has not taken place."
        if not self.basket.market.confirmed(self.state.index, review):
            self._add([Suspicion("review", self.state.index, review, reason, lasts="weights")])

    def plan_shrunk(self, plan: Plan, leaver: str) -> None:
        """Warns that an asset has left an announced rebalance, whose weights may now break their limits."""
        if (weighting := self.basket.rules.weighting) and weighting.all_limits():
            text = f"{leaver} has left before the rebalance of {plan.rebalance}; the others share its weight."
            self.basket.note("limits-not-kept", f"{text} They may break the limits until the next review.")

    def wrong_members(self, change: Event, why: str) -> None:
        """Doubts the divisor permanently, because the members did not change as their list says."""
        if not any(s.asset == change.asset and s.lasts == "always" for s in self.state.suspicions):
            self._add([Suspicion("unapplied", change.asset, change.date, why, lasts="always")])

    def changed(self, event: Event, applied_value: str) -> None:
        """Doubts the holdings because an event's terms have changed since it was applied."""
        quote = self.state.quotes.get(event.asset)
        change = abs((event.value or ZERO) - Decimal(applied_value or 0))
        if not (event.kind in DIVIDENDS and quote and change < _NEGLIGIBLE_DIVIDEND * quote.price):
            self.not_applied(event, f"{event} was applied on other terms than it has now.")

    def _check_distribution(self, event: Event, cum: Quote) -> None:
        state, market, asset = self.state, self.basket.market, event.asset
        late = cum.date >= event.date
        if not late:
            state.unpriced_events.setdefault(asset, UnpricedEvents(cum, [])).events.append(event)
        if event.kind == "dividend" and not self.basket.rules.returns.kept(event.kind):
            return
        # In a price-weighted index, every price goes into the new divisor.
        if self.basket.rules.one_unit_each and state.suspicions and not late:
            self._make_permanent(
                event.date, "set the divisor", self._price_test(state.quotes, cum.date, state.quotes)
            )
        twice = repeated(market, self.limits, event, cum)
        if not (twice or late or any(suspicion.asset == asset for suspicion in state.suspicions)):
            return
        assessment = Assessment(self.basket)
        assessment.add(twice)
        if late and (before := market.quote(asset, event.date - DAY)):
            ex = market.quote(asset, event.date)
            ex = ex if ex and ex.date == event.date else cum
            assessment.events(distributions(market, asset, before.date, ex.date), before, ex)
            left, whole = (move_with(market, events, before, ex) for events in ([event], []))
            if left and whole:
                assessment.went_back(asset, "price", left / whole, self.limits.price_factor)
        self._commit(assessment)
        if event.kind not in SPLITS and not late:
            self._make_permanent(
                event.date, "set units at an event", self._price_test([asset], cum.date, state.quotes)
            )

    def _assess(
        self, day: dt.date, quotes: Quotes, prices: Prices, funding: RateDates, closing: bool
    ) -> Assessment:
        state, assessment = self.state, Assessment(self.basket, quotes)
        for asset in (
            quotes if closing else sorted({*assessment.by_asset, *state.unpriced_events} & prices.keys())
        ):
            if asset not in quotes:
                continue
            old, new = state.quotes.get(asset), quotes[asset]
            from_row = closing and self._from_row(asset, day, prices)
            if old and new != old:
                assessment.price(asset, old, new, from_row=from_row)
            if from_row:
                assessment.dates(asset, day)
        assessment.exchange_rates({quote.currency for quote in quotes.values()}, day)
        assessment.funding(funding)
        return assessment

    def _frozen_prices(
        self, day: dt.date, quotes: Quotes, prices: Prices, *, announce: bool = False
    ) -> dict[str, str]:
        """Returns a reason for each asset whose row only repeats an earlier one."""
        market, reasons = self.basket.market, {}
        for asset, quote in quotes.items():
            since = still_since(market, self.limits, asset, day) if quote.date == day else None
            if since and self._from_row(asset, day, prices) and not market.confirmed(asset, since[0]):
                reasons[asset] = (
                    f"The price of {asset} has stood still, without new volume, since {since[0]}."
                )
                if announce and since[1] > (self.basket.closed or dt.date.min):
                    self.basket.note("still-price", doubt_notices.standing_still(reasons[asset], asset))
        return reasons

    def _commit(self, assessment: Assessment) -> None:
        self.state.suspicions = assessment.suspicions
        for asset in assessment.priced_events:
            del self.state.unpriced_events[asset]
        for suspicion, why in assessment.ended:
            if suspicion.check != "close" or suspicion.lasts == "always":
                self.basket.note("doubt-ended", doubt_notices.ended(suspicion, why))
        for suspicion in assessment.raised:
            self.basket.note("suspect-data", doubt_notices.raised(suspicion))

    def _check_entrants(self, entrants: Collection[str], day: dt.date, prices: Prices) -> None:
        """Checks the last rows of new components, and the rates of new currencies."""
        state, assessment = self.state, Assessment(self.basket)
        for asset in entrants:
            if self._from_row(asset, day, prices):
                for jump in recent_jumps(self.basket.market, self.limits, asset, day, 1):
                    assessment.add(jump)
        assessment.exchange_rates(
            {state.quotes[asset].currency for asset in entrants} - state.rates.keys(), day
        )
        self._commit(assessment)
        state.rates |= assessment.rates

    def _take_over_plan(self, plan: Plan, weights: Weights, day: dt.date, prices: Prices) -> None:
        """Takes over the suspicions of a plan that has been bought, and checks prices since its review."""
        self._add(plan.suspicions, announce=False)
        traded = {asset for asset in weights if not self._from_row(asset, day, prices)}
        self._add(jumps_since_review(self.basket, plan, weights, traded, day))

    def _add(self, suspicions: list[Suspicion], *, announce: bool = True) -> None:
        assessment = Assessment(self.basket)
        for suspicion in suspicions:
            assessment.add(suspicion, announce=announce)
        self._commit(assessment)

    def _holdings_changed(
        self,
        day: dt.date,
        what: str,
        before: Weights,
        after: Weights,
        quotes: Quotes,
        *,
        rebought: bool = False,
    ) -> None:
        """Makes suspicions permanent where a doubted price has gone into new holdings.

        The level was kept through the change, so later levels depend on each price whose weight changed. If
        everything was `rebought` at target weights, they depend on every price, unless there is only one
        component.
        """
        state = self.state
        old, new = (SuspicionWeights(weights, quotes, state.suspicions) for weights in (before, after))

        def moved(was: Decimal, now: Decimal) -> bool:
            return abs(now - was) > _SAME_WEIGHT or (rebought and 0 < now < 1 - _SAME_WEIGHT)

        def counts(suspicion: Suspicion) -> bool:
            # This suspicion is about the close as a whole.
            if suspicion.asset == state.index and state.index not in quotes:
                return any(moved(before.get(asset, ZERO), after.get(asset, ZERO)) for asset in quotes)
            if old.minor(suspicion) and new.minor(suspicion):
                return False
            sold = suspicion.asset in before and suspicion.asset not in after
            return sold or moved(old.weight(suspicion), new.weight(suspicion))

        self._make_permanent(day, what, counts)
        state.suspicions = [
            s for s in state.suspicions if s.lasts != "holds" or s.asset in after or new.weight(s)
        ]
        state.unpriced_events = {a: events for a, events in state.unpriced_events.items() if a in after}

    def _chain_levels(self, day: dt.date, quotes: Quotes) -> None:
        """Makes the present suspicions permanent, since each later level of an overlay builds on this one."""
        if any(suspicion.lasts == "holds" for suspicion in self.state.suspicions):
            weighing, whole = self._weighing(day, quotes), self.state.index
            self._make_permanent(
                day,
                "entered the overlay's chain of levels",
                lambda s: s.asset == whole or not weighing.minor(s),
            )

    def _price_test(
        self, assets: Collection[str], day: dt.date, quotes: Quotes
    ) -> Callable[[Suspicion], bool]:
        """Returns a test for suspicions that concern the price of one of these assets and are not minor."""
        weighing = cache(lambda: self._weighing(day, quotes))
        return lambda s: s.check == "price" and s.asset in assets and not weighing().minor(s)

    def _make_permanent(self, day: dt.date, what: str, counts: Callable[[Suspicion], bool]) -> None:
        self.state.suspicions = [
            self._as_permanent(s, day, what) if s.lasts == "holds" and counts(s) else s
            for s in self.state.suspicions
        ]

    def _as_permanent(self, suspicion: Suspicion, day: dt.date, what: str) -> Suspicion:
        if suspicion.check in ("event", "unapplied"):  # It has set units already, so no new notice is due.
            return replace(suspicion, lasts="always")
        lasting = replace(
            suspicion, lasts="always", reason=f"{suspicion.reason} That number {what} on {day}."
        )
        self.basket.note("suspect-data", doubt_notices.lasting(lasting))
        return lasting

    def _weighing(self, day: dt.date, quotes: Quotes) -> SuspicionWeights:
        return SuspicionWeights(weights_at(self.basket, day, quotes), quotes, self.state.suspicions)

    def _from_row(self, asset: str, day: dt.date, prices: Prices) -> bool:
        if asset not in prices:
            return True
        return (
            self.basket.top.close.official
            and self.basket.market.reference.price_on(asset, day) == prices[asset]
        )
