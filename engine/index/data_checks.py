"""When an index's data is checked, and how long a doubt lasts.

- A suspicion lasts while the level rests on the doubted number. Once that number has set weights, it lasts
  until the next rebalance; once it has set units, a divisor or an overlay's chain, for good.
- A `confirm` ends any suspicion. A corrected row ends none by itself, since the state may still rest on the
  wrong one: the price has to come back, the review be held again, or the closes be recalculated.
- No check changes a number.
"""

import datetime as dt
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from decimal import Decimal
from functools import cache

from msgspec.structs import replace

from engine.basics.decimals import ONE, ZERO, shares
from engine.basics.errors import FAILURES
from engine.data.doubts import MINOR_WEIGHT, Doubt
from engine.data.records import SPLITS, Event
from engine.index import doubt_notices
from engine.index.assessment import Assessment
from engine.index.basket import Basket, Prices, Quotes, Weights
from engine.index.checked_caps import CheckedCaps
from engine.index.review_checks import checked_review
from engine.index.state import Plan, UnpricedEvents
from engine.index.suspicion_weights import SuspicionWeights
from engine.index.treatments import eve_of
from engine.index.unit_checks import jumps_since_review, of_change, splits_since_review
from engine.rules.calendar import DAY
from engine.rules.checks.events import distributions, move_with, repeated
from engine.rules.checks.exchange_rates import overdue
from engine.rules.checks.prices import recent_jumps, still_since
from engine.rules.checks.suspicion import Suspicion
from engine.rules.market_data import Quote
from engine.rules.returns import DISTRIBUTIONS, DIVIDENDS
from engine.rules.review import Review, ReviewRecord

RateDates = Sequence[tuple[str, dt.date]]

_SAME_WEIGHT = Decimal("1e-7")  # A weight that changes by less was only rounded.
_TRIFLE = Decimal("0.00001")  # Of the price: a provider's later rounding of a dividend is no doubt.


class DataChecks:
    """Keeps the suspicions in a basket's state. The basket tells it each step; days are those of prices."""

    def __init__(self, basket: Basket) -> None:
        self.basket, self.state, self.limits = basket, basket.state, basket.top.checks
        self.checked_caps: CheckedCaps | None = None  # Set by a backtest, whose data never changes.

    @property
    def idle(self) -> bool:
        """Whether no traded price could give a doubt, as for most indices on most days."""
        state, market = self.state, self.basket.market
        foreign = state.rates or market.pricing_currency != market.currency
        return not (state.suspicions or state.unpriced_events or state.overlays or foreign)

    def doubts(
        self, day: dt.date, quotes: Quotes, prices: Prices, funding: RateDates, *, closing: bool
    ) -> list[Doubt]:
        """Changes nothing."""
        assessment = self._assess(day, quotes, prices, funding, closing)
        still = self._still(day, quotes, prices) if closing else {}
        return self._doubts(assessment.suspicions, day, quotes, funding, still)

    def close(
        self, day: dt.date, quotes: Quotes, prices: Prices, funding: RateDates, theirs: Collection[Doubt]
    ) -> list[Doubt]:
        """Takes up the closing prices. Returns the close's doubts, with those about carried prices."""
        state = self.state
        state.suspicions = [s for s in state.suspicions if s.check != "close" or s.lasts == "always"]
        assessment = self._assess(day, quotes, prices, funding, closing=True)
        for doubt in theirs:  # Of no consequence, unless something is struck at these prices.
            of_price = doubt.flag in ("disputed", "jump", "partial") or doubt.asset in state.members
            if of_price and not (doubt.minor and doubt.asset in quotes):
                reason = f"The close of {day} was flagged {doubt.flag}. {doubt.reason}"
                assessment.add(Suspicion("close", doubt.asset or state.index, day, reason), announce=False)
        self._commit(assessment)
        state.rates = assessment.rates
        stale = self._still(day, quotes, prices, announce=True)
        stale |= {asset: carried(asset, quote.date) for asset, quote in quotes.items() if quote.date < day}
        doubts = self._doubts(state.suspicions, day, quotes, funding, stale)
        if state.overlays:
            self._chain(day, quotes)
        elif state.receivable and state.suspicions:
            self._outlast(day, "reinvested a dividend", self._of(state.receivable, day, quotes))
        return doubts

    def took_rows(self, replaced: Quotes) -> None:
        """Daily rows have taken the place of these prices between two closes."""
        assessment = Assessment(self.basket)
        for asset, old in replaced.items():
            assessment.price(asset, old, self.state.quotes[asset], from_row=True)
        self._commit(assessment)

    def started(self, day: dt.date, prices: Prices, plan: Plan | None) -> None:
        basket, quotes = self.basket, self.state.quotes
        assessment = Assessment(basket)
        for asset in quotes:
            # That a series begins on a Sunday is too little to doubt an index for good.
            rows = basket.market.reference.prices.get(asset)
            if rows and rows.days[0] < (day - 7 * DAY).toordinal() and self._from_row(asset, day, prices):
                assessment.dates(asset, day)
        self._commit(assessment)
        self._enter(quotes, day, prices)
        if self.state.suspicions and (basket.rules.base or not basket.rules.units):
            self._struck(day, "set the first holdings", {}, self._weights(day, quotes), quotes)
        if plan:
            self._adopt(plan, self._weights(day, quotes), day, prices)

    def chain_started(self, day: dt.date, earlier: Quotes, prices: Prices) -> None:
        """An overlay starts on the basket's new prices, which follow the `earlier` ones."""
        assessment = Assessment(self.basket)
        for asset, new in self.state.quotes.items():
            if (old := earlier.get(asset)) and new != old:
                assessment.price(asset, old, new, from_row=self._from_row(asset, day, prices))
        self._commit(assessment)
        self._chain(day, self.state.quotes)

    def inherit(self, old: "DataChecks", day: dt.date) -> None:
        """This basket was bought at the level of another."""
        suspicions = Assessment(old.basket).suspicions
        weighing = SuspicionWeights(old._weights(day, old.state.quotes), old.state.quotes, suspicions)
        for suspicion in suspicions:
            if suspicion.lasts == "always":
                self.state.suspicions.append(suspicion)
            elif suspicion.lasts == "holds" and suspicion.check != "close" and not weighing.minor(suspicion):
                self.state.suspicions.append(self._made_lasting(suspicion, day, "set the new holdings"))

    def decide(self, review: Review) -> tuple[Plan, ReviewRecord]:
        caps = self.checked_caps or CheckedCaps(self.basket.market, self.limits)
        plan, outcome = checked_review(self.basket, review, caps)
        for suspicion in plan.suspicions:
            review.warn("suspect-data", doubt_notices.read_by_review(suspicion, plan.review, plan.rebalance))
        return plan, outcome

    def rebalanced(
        self, plan: Plan, day: dt.date, before: Weights, after: Weights, quotes: Quotes, prices: Prices
    ) -> None:
        """`quotes` are those of all assets that were held before or after."""
        state = self.state
        state.suspicions = [s for s in state.suspicions if s.lasts != "weights" or s.bucket != plan.bucket]
        entrants = [asset for asset in after if asset not in before]
        self._enter(entrants, day, prices)
        rebought = not self.basket.laspeyres and len(state.buckets) == 1
        self._struck(day, "set the units of the rebalance", before, after, quotes, rebought=rebought)
        self._adopt(plan, after, day, prices)
        self._add(splits_since_review(self.basket, plan, entrants, day))

    def applying(self, event: Event) -> AbstractContextManager[None]:
        """Around an event's treatment. Nothing is noted if that fails."""
        return self._applying(event)

    @contextmanager
    def _applying(self, event: Event) -> Iterator[None]:
        state, eve = self.state, eve_of(self.basket, event)
        if event.kind in DISTRIBUTIONS:
            cum = state.quotes[event.asset]
            yield
            self._distributed(event, cum)
        elif event.kind == "adjustment":
            yield
        else:
            quotes = dict(state.quotes)
            before, held = self._weights(eve, quotes), dict(quotes)
            yield
            quotes |= state.quotes
            after = self._weights(eve, quotes)
            self._add(of_change(self.basket, event, held, before, after))
            self._enter([asset for asset in after if asset not in before], eve, {})
            self._struck(
                event.date, f"set units at the {event.kind.replace('_', ' ')}", before, after, quotes
            )

    def not_applied(self, event: Event, why: str) -> None:
        """The holdings lack an event, or have it on other terms than the data now gives."""
        assert self.state.started
        in_first_prices = event.date <= self.basket.top.price_day(self.state.started)
        ignored = event.kind == "dividend" and not self.basket.rules.returns.kept(event.kind)
        if self.basket.holds(event.asset) and event.kind != "addition" and not (in_first_prices or ignored):
            self._add([Suspicion("unapplied", event.asset, event.date, why)])

    def review_failed(self, review: dt.date) -> None:
        """Its rebalance is due, so the old holdings stay where the rules would have had others."""
        reason = f"The review of {review} failed, so its rebalance has not taken place."
        if not self.basket.market.confirmed(self.state.index, review):
            self._add([Suspicion("review", self.state.index, review, reason, lasts="weights")])

    def plan_shrunk(self, plan: Plan, leaver: str) -> None:
        if (weighting := self.basket.rules.weighting) and weighting.all_limits():
            text = f"{leaver} has left before the rebalance of {plan.rebalance}; the others share its weight."
            self.basket.note("limits-not-kept", f"{text} They may break the limits until the next review.")

    def wrong_members(self, change: Event, why: str) -> None:
        """A change of members was not made as its list says, and the divisor keeps that for good."""
        if not any(s.asset == change.asset and s.lasts == "always" for s in self.state.suspicions):
            self._add([Suspicion("unapplied", change.asset, change.date, why, lasts="always")])

    def changed(self, event: Event, applied_value: str) -> None:
        quote = self.state.quotes.get(event.asset)
        change = abs((event.value or ZERO) - Decimal(applied_value or 0))
        if not (event.kind in DIVIDENDS and quote and change < _TRIFLE * quote.price):
            self.not_applied(event, f"{event} was applied on other terms than it has now.")

    def _distributed(self, event: Event, cum: Quote) -> None:
        state, market, asset = self.state, self.basket.market, event.asset
        late = cum.date >= event.date
        if not late:
            state.unpriced_events.setdefault(asset, UnpricedEvents(cum, [])).events.append(event)
        if event.kind == "dividend" and not self.basket.rules.returns.kept(event.kind):
            return
        if self.basket.rules.one_unit_each and state.suspicions and not late:  # Every price is in the step.
            self._outlast(event.date, "set the divisor", self._of(state.quotes, cum.date, state.quotes))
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
            self._outlast(event.date, "set units at an event", self._of([asset], cum.date, state.quotes))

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

    def _still(
        self, day: dt.date, quotes: Quotes, prices: Prices, *, announce: bool = False
    ) -> dict[str, str]:
        """The reason for each asset whose row only repeats an earlier one."""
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

    def _doubts(
        self,
        suspicions: list[Suspicion],
        day: dt.date,
        quotes: Quotes,
        funding: RateDates,
        stale: dict[str, str],
    ) -> list[Doubt]:
        doubts = [
            Doubt("stale", name, late.reason)
            for name, dated in funding
            if (late := overdue(self.limits, name, dated, day))
        ]
        weighed = stale or any(suspicion.lasts == "holds" for suspicion in suspicions)
        weights = self._weights(day, quotes) if weighed else {}
        doubts += [
            Doubt("stale", asset, stale[asset], weights[asset] < MINOR_WEIGHT) for asset in sorted(stale)
        ]
        weighing = SuspicionWeights(weights, quotes, suspicions)
        for suspicion in suspicions:
            if suspicion.lasts != "holds":
                doubts.append(lasting_doubt(suspicion))
            elif suspicion.check != "close":
                minor = weighing.minor(suspicion)
                if suspicion.check == "old-rate":
                    doubts.append(Doubt("stale", suspicion.asset, suspicion.reason, minor))
                doubts.append(Doubt("suspect", suspicion.asset, suspicion.reason, minor))
        return doubts

    def _commit(self, assessment: Assessment) -> None:
        self.state.suspicions = assessment.suspicions
        for asset in assessment.priced_events:
            del self.state.unpriced_events[asset]
        for suspicion, why in assessment.ended:
            if suspicion.check != "close" or suspicion.lasts == "always":
                self.basket.note("doubt-ended", doubt_notices.ended(suspicion, why))
        for suspicion in assessment.raised:
            self.basket.note("suspect-data", doubt_notices.raised(suspicion))

    def _enter(self, entrants: Collection[str], day: dt.date, prices: Prices) -> None:
        """An entrant has no earlier price of ours, so its last rows are checked, and a new currency's."""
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

    def _adopt(self, plan: Plan, weights: Weights, day: dt.date, prices: Prices) -> None:
        self._add(plan.suspicions, announce=False)
        traded = {asset for asset in weights if not self._from_row(asset, day, prices)}
        self._add(jumps_since_review(self.basket, plan, weights, traded, day))

    def _add(self, suspicions: list[Suspicion], *, announce: bool = True) -> None:
        assessment = Assessment(self.basket)
        for suspicion in suspicions:
            assessment.add(suspicion, announce=announce)
        self._commit(assessment)

    def _struck(
        self,
        day: dt.date,
        what: str,
        before: Weights,
        after: Weights,
        quotes: Quotes,
        *,
        rebought: bool = False,
    ) -> None:
        """Holdings have changed at a kept level, so later levels depend on each price whose weight changed.

        If all was `rebought` at target weights, they depend on every price but that of a sole component.
        """
        state = self.state
        old, new = (SuspicionWeights(weights, quotes, state.suspicions) for weights in (before, after))

        def moved(was: Decimal, now: Decimal) -> bool:
            return abs(now - was) > _SAME_WEIGHT or (rebought and 0 < now < 1 - _SAME_WEIGHT)

        def counts(suspicion: Suspicion) -> bool:
            if suspicion.asset == state.index and state.index not in quotes:  # Of the close as a whole.
                return any(moved(before.get(asset, ZERO), after.get(asset, ZERO)) for asset in quotes)
            if old.minor(suspicion) and new.minor(suspicion):
                return False
            sold = suspicion.asset in before and suspicion.asset not in after
            return sold or moved(old.weight(suspicion), new.weight(suspicion))

        self._outlast(day, what, counts)
        state.suspicions = [
            s for s in state.suspicions if s.lasts != "holds" or s.asset in after or new.weight(s)
        ]
        state.unpriced_events = {a: events for a, events in state.unpriced_events.items() if a in after}

    def _chain(self, day: dt.date, quotes: Quotes) -> None:
        """Each later level of an overlay is built on this one."""
        if any(suspicion.lasts == "holds" for suspicion in self.state.suspicions):
            weighing, whole = self._weighing(day, quotes), self.state.index
            self._outlast(
                day, "entered the chain of levels", lambda s: s.asset == whole or not weighing.minor(s)
            )

    def _of(self, assets: Collection[str], day: dt.date, quotes: Quotes) -> Callable[[Suspicion], bool]:
        """The test for a doubted price of one of these assets that is not minor."""
        weighing = cache(lambda: self._weighing(day, quotes))
        return lambda s: s.check == "price" and s.asset in assets and not weighing().minor(s)

    def _outlast(self, day: dt.date, what: str, counts: Callable[[Suspicion], bool]) -> None:
        self.state.suspicions = [
            self._made_lasting(s, day, what) if s.lasts == "holds" and counts(s) else s
            for s in self.state.suspicions
        ]

    def _made_lasting(self, suspicion: Suspicion, day: dt.date, what: str) -> Suspicion:
        if suspicion.check in ("event", "unapplied"):  # It has set units already.
            return replace(suspicion, lasts="always")
        lasting = replace(suspicion, lasts="always", reason=f"{suspicion.reason} That {what} on {day}.")
        self.basket.note("suspect-data", doubt_notices.lasting(lasting))
        return lasting

    def _weighing(self, day: dt.date, quotes: Quotes) -> SuspicionWeights:
        return SuspicionWeights(self._weights(day, quotes), quotes, self.state.suspicions)

    def _weights(self, day: dt.date, quotes: Quotes) -> Weights:
        try:
            return shares(self.basket.worth(day, quotes))
        except FAILURES:  # The level fails in the same way, and says why.
            return dict.fromkeys(self.basket.units(), ONE)

    def _from_row(self, asset: str, day: dt.date, prices: Prices) -> bool:
        if asset not in prices:
            return True
        return (
            self.basket.top.close.official
            and self.basket.market.reference.price_on(asset, day) == prices[asset]
        )


def carried(asset: str, since: dt.date) -> str:
    return f"The price of {asset} is carried forward from {since}."


def lasting_doubt(suspicion: Suspicion) -> Doubt:
    return Doubt("suspect", suspicion.asset, suspicion.reason, suspicion.minor)
