"""The steps of a day, for a basket and the overlays on top of it.

- Every calculation day is closed exactly once, in order. Missed ones are caught up from daily rows.
- A close whose level cannot be calculated changes nothing.
- A close at which an overlay is at zero is the last.
"""

import datetime as dt
from collections.abc import Collection
from decimal import Decimal

from engine.basics.decimals import shares
from engine.basics.errors import UnavailableError
from engine.data.doubts import Doubt
from engine.data.reference import ReferenceData
from engine.definition import Base, Definition
from engine.index.actions import announce, open_day
from engine.index.basket import RECENT, Basket, Prices, Quotes
from engine.index.data_checks import DataChecks
from engine.index.days import closes_between
from engine.index.levels import shown
from engine.index.members import Members
from engine.index.overlay import Overlay
from engine.index.reviews import next_cycle, rebalance, repeat_review, run_review, run_weighting
from engine.index.starts import start_basket
from engine.index.state import IndexState, OverlayState
from engine.rules.calendar import DAY
from engine.rules.review import ReviewRecord
from engine.rules.schedule import Cycle


class Layers:
    """The basket of an index and the overlays on top of it. They share one state."""

    basket_type, checks_type, overlay_type = Basket, DataChecks, Overlay

    def __init__(
        self, definition: Definition, reference: ReferenceData, state: IndexState | None = None
    ) -> None:
        self.definition, self.reference = definition, reference
        self.state = state = state or IndexState()
        state.index = definition.id
        if not state.started:
            state.overlays = [OverlayState() for _ in definition.layers[1:]]
        self.basket = self.basket_type(definition, reference, state)
        self.checks = self.basket.checks = self.checks_type(self.basket)
        self.overlays = [
            self.overlay_type(layer, reference, overlay)
            for layer, overlay in zip(definition.layers[1:], state.overlays, strict=True)
        ]
        self.members: Members[Layers] = Members(self.basket, type(self))
        self._closing_levels: list[Decimal] = []
        self.reviews: list[ReviewRecord] = []
        # The doubts of the last close, including those about carried prices, which a backtest reports.
        self.doubts: list[Doubt] = []
        self._cycle: tuple[object, Cycle | None] = None, None

    @property
    def cycle(self) -> Cycle | None:
        """The next review and its rebalance."""
        key = self.state.started, self.state.reviewed, self.reference.version
        if self._cycle[0] != key:
            self._cycle = key, next_cycle(self.basket) if self.state.started else None
        return self._cycle[1]

    @property
    def ended(self) -> Overlay | None:
        """The overlay that has closed at zero, if one has."""
        return next((overlay for overlay in self.overlays if overlay.ended), None)

    @property
    def closing_level(self) -> Decimal | None:
        """The level of the last close that this object made, rounded as it is published."""
        return shown(self.definition, self._closing_levels) if self._closing_levels else None

    def assets(self, day: dt.date | None = None) -> list[str]:
        """Returns the assets whose prices make the level: on `day` if that is given, or else on any day."""
        held = self.basket.units()
        return self.members.looked_through(held, day) if self.members.layers else list(held)

    def quotes(self, day: dt.date, prices: Prices, *, closing: bool = False) -> Quotes:
        prices = self.members.priced(day, prices, closing=closing)
        return self.basket.quotes(self.definition.price_day(day), prices, closing=closing)

    def weights(self, day: dt.date, prices: Prices) -> dict[str, Decimal]:
        """Returns the weight of each of its `assets`."""
        own = shares(self.basket.worth(self.definition.price_day(day), self.quotes(day, prices)))
        return self.members.weights(day, prices, own) if self.members.layers else own

    def doubts_at(self, day: dt.date, prices: Prices, *, closing: bool) -> list[Doubt]:
        """Returns the doubts that daily data and events raise about the level at these prices."""
        checks, theirs = self.checks, self.members.doubts(day, prices, closing=closing)
        if checks.idle and not closing:
            return theirs
        priced, given = self.definition.price_day(day), self.members.priced(day, prices, closing=closing)
        quotes = self.basket.quotes(priced, given, closing=closing)
        return checks.doubts(priced, quotes, given, self.funding_dates(day), closing=closing) + theirs

    def copy(self) -> "Layers":
        return type(self)(self.definition, self.reference, self.state.copy())

    def start(self, day: dt.date, prices: Prices, *, live: bool, level: Decimal | None = None) -> None:
        """Starts the basket. Any member indices must have started already."""
        prices = self.members.priced(day, prices, closing=True)
        outcome = start_basket(self.basket, day, prices, live=live, level=level)
        self.reviews += [outcome] if outcome else []

    def start_inner(self, overlay: Overlay, day: dt.date, underlying: Decimal) -> Decimal:
        """Starts an overlay that has another on top of it. Returns its level."""
        level = (overlay.definition.base or Base()).level
        overlay.start(day, underlying, level)
        if overlay.base_date and overlay.base_date < day:
            self.basket.note(
                "other-start",
                f"The data does not allow {overlay.definition.id} to start on its base date, "
                f"{overlay.base_date}. It starts on {day}, which changes its returns.",
            )
        return level

    def open(self, day: dt.date) -> None:
        """Applies the events up to the prices that value `day`."""
        self.members.open(day)
        open_day(self.basket, self.definition.price_day(day))

    def announce(self, day: dt.date) -> None:
        """Announces the events that are coming."""
        self.members.announce(day)
        announce(self.basket, day)

    def levels(self, day: dt.date, quotes: Quotes) -> list[Decimal]:
        """Returns the unrounded levels: first the basket's, then that of each overlay that has started."""
        if ended := self.ended:
            raise UnavailableError(f"{ended.definition.id} ended at a level of 0 on {ended.state.date}.")
        levels = [self.basket.level(self.definition.price_day(day), quotes)]
        for overlay in self.overlays:
            if overlay.state.date:
                levels.append(overlay.level(day, levels[-1]))
        return levels

    def overlay_terms(self, day: dt.date, quotes: Quotes) -> dict[str, str]:
        """Returns the terms of all overlays. The names of an inner overlay's terms begin with its id."""
        terms = {}
        for overlay, below in zip(self.overlays, self.levels(day, quotes), strict=False):
            prefix = "" if overlay is self.overlays[-1] else f"{overlay.definition.id}."
            terms.update({prefix + name: value for name, value in overlay.terms(day, below).items()})
        return terms

    def funding_dates(self, day: dt.date) -> list[tuple[str, dt.date]]:
        """Returns the name and date of each interest rate that the level of `day` uses."""
        return [rate for overlay in self.overlays for rate in overlay.rate_dates(day)]

    def close(
        self,
        day: dt.date,
        quotes: Quotes,
        prices: Prices,
        carried: Collection[str] = (),
        levels: list[Decimal] | None = None,
        doubts: Collection[Doubt] = (),
    ) -> None:
        """Closes the day, and then holds any review and rebalance that are due.

        A caller that has the `levels` at these quotes already may pass them, to save calculating them again.
        """
        basket, state, priced = self.basket, self.state, self.definition.price_day(day)
        levels = levels or self.levels(day, quotes)
        self._note_old_data(day, quotes)
        if self.members.layers:
            self.members.close(day, prices, carried, doubts)
            doubts = [*doubts, *self.members.doubted_levels(day, doubts)]
            prices = self.members.priced(day, prices, closing=True)
            carried = {*carried, *(name for name, m in self.members.layers.items() if m.state.closed != day)}
        self.doubts = self.checks.close(priced, quotes, prices, self.funding_dates(day), doubts)
        self.doubts += self.members.doubts(day, prices, closing=True)
        self._closing_levels = levels
        self._close_overlays(day, list(levels))
        state.quotes, state.closed = dict(quotes), day
        for asset in list(state.receivable):
            basket.reinvest(asset, priced)
        basket.remember(priced, {asset: price for asset, price in prices.items() if asset not in carried})
        if ended := self.ended:
            basket.note(
                "zero-level",
                f"The level of {ended.definition.id} has reached 0 on {day}, "
                f"so that close is the last of {self.definition.id}.",
            )
            return
        self._review(day)
        self._rebalance(day, prices)

    def missed(self, day: dt.date) -> list[dt.date]:
        """Returns the calculation days before `day` that were not closed."""
        assert self.state.started
        first = self.state.closed + DAY if self.state.closed else self.state.started
        return closes_between(self.definition, self.reference, first, day - DAY)

    def catch_up(self, days: list[dt.date], *, live: bool = True) -> None:
        """Closes these days on daily rows.

        When `live`, a day that later levels depend on needs rows of its own. A backtest carries prices
        forward, as long as some component has a recent one.
        """
        basket, state = self.basket, self.state
        since = basket.closed or state.opened
        dead = self._unpriced_since(since - RECENT)
        # If the index started after its day's close, the prices of the start stand in for that close.
        start = self.overlays[-1].state.date if self.overlays and state.overlays[-1].date else state.started
        for day in days:
            self.open(day)
            held, due = set(self.assets(day)), self._what_is_due(day)
            if due and day != start:
                self._require_rows(held - dead, day, due, live)
            elif not basket.units().keys() <= state.quotes.keys():
                # The holdings were adopted without prices, and nothing depends on this close.
                state.closed = day
                continue
            self.members.catch_up(day, live=live)
            self.close(day, self.quotes(day, {}, closing=True), {})
            if live:
                self._require_rows(set(self.assets(day)) - held, day, due, live)
            for kind, text in basket.state.notes:
                if kind == "rebalance-postponed" or (kind == "review-failed" and state.reviewed < day):
                    raise UnavailableError(text)
            if self.ended:
                break

    def _unpriced_since(self, day: dt.date) -> set[str]:
        own = {asset for asset, quote in self.state.quotes.items() if quote.date < day}
        return own.union(*(member._unpriced_since(day) for member in self.members.layers.values()))

    def _close_overlays(self, day: dt.date, levels: list[Decimal]) -> None:
        """Closes each overlay. An inner one starts at the first close at which it has enough history."""
        for number, overlay in enumerate(self.overlays):
            overlay.observe(day, levels[number])
            if not overlay.state.date:
                cold = len(overlay.state.log_returns) < overlay.rule.history
                if cold or overlay is self.overlays[-1] or day < (overlay.base_date or day):
                    return
                levels.append(self.start_inner(overlay, day, levels[number]))
            overlay.close(day, levels[number], levels[number + 1])

    def _what_is_due(self, day: dt.date) -> str:
        """Names what makes later levels depend on the close of `day`, or returns "" if nothing does."""
        if any(plan.rebalance <= day for plan in self.state.plans):
            return "rebalance"
        if self.cycle and self.cycle.review <= day:
            return "review"
        if any(plan.weighting and plan.weighting <= day for plan in self.state.plans):
            return "weighting"
        return "close" if self.overlays else ""

    def _require_rows(self, assets: set[str], day: dt.date, what: str, live: bool) -> None:
        priced = self.definition.price_day(day)

        def covered(asset: str) -> bool:
            row = self.basket.market.row(asset, priced)
            if not row or priced - row.date > RECENT:
                return False
            return not live or self.reference.prices[asset].days[-1] >= priced.toordinal()

        missing = sorted(asset for asset in assets if not covered(asset))
        if missing and (live or len(missing) == len(assets)):
            raise UnavailableError(
                f"The {what} of {day} needs daily prices for {self.basket.listed(missing)}."
            )

    def _review(self, day: dt.date) -> None:
        for plan in [plan for plan in self.state.plans if plan.suspicions]:
            if outcome := repeat_review(self.basket, plan):
                self.reviews = [other for other in self.reviews if other.review != plan.review] + [outcome]
        while (cycle := self.cycle) and cycle.review <= day:
            outcome = run_review(self.basket, cycle, day)
            self.reviews += [outcome] if outcome else []
            if self.state.reviewed < cycle.review:
                break
        for plan in [plan for plan in self.state.plans if plan.weighting and plan.weighting <= day]:
            recorded = next((other for other in self.reviews if other.review == plan.review), None)
            run_weighting(self.basket, plan, day, recorded)

    def _rebalance(self, day: dt.date, prices: Prices) -> None:
        plans = self.state.plans
        for plan in [plan for plan in plans if plan.rebalance <= day]:
            try:
                turnover = rebalance(self.basket, plan, self.definition.price_day(day), prices)
            except UnavailableError as error:
                self.basket.note(
                    "rebalance-postponed", f"The rebalance of {plan.rebalance} must wait. {error}"
                )
                continue
            # A later plan for the same bucket supersedes one that is still waiting.
            plans[:] = [other for other in plans if other.bucket != plan.bucket or other.review > plan.review]
            self.basket.note("rebalance", f"Rebalanced at the close of {day}, with {turnover:.2%} turnover.")
            for outcome in self.reviews[-3:]:
                if outcome.review == plan.review:
                    outcome.turnover = turnover

    def _note_old_data(self, day: dt.date, quotes: Quotes) -> None:
        """Gives a notice for each price or rate on the day that its gap grows too long for a holiday."""
        previous, priced = self.basket.closed or dt.date.min, self.definition.price_day(day)
        dates = [(f"price of {asset}", quote.date) for asset, quote in quotes.items() if quote.date < priced]
        dates += [(f"{name} rate", date) for name, date in self.funding_dates(day)]
        for currency in sorted({quote.currency for quote in quotes.values()} - {self.definition.currency}):
            if fx := self.reference.fx(currency, self.definition.currency, priced):
                dates.append((f"{currency}/{self.definition.currency} rate", fx[0]))
        for what, date in dates:
            if priced - date > RECENT >= previous - date:
                self.basket.note(
                    "carried-price",
                    f"The {what} on {date} has been carried forward for over a week. Check its source.",
                )
