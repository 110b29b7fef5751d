"""Calculation 1 takes daily data and events as they come: it doubts none, and keeps no state about them."""

import datetime as dt
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext

from engine.data.doubts import Doubt
from engine.data.records import Event
from engine.index.basket import Basket, Prices, Quotes, Weights
from engine.index.data_checks import DataChecks
from engine.index.level_doubts import RateDates
from engine.index.reviews import decide
from engine.index.state import Plan
from engine.rules.review import Review, ReviewRecord


class NoChecks(DataChecks):
    """Checks that do nothing. Suspicions in a backtest's state are dropped, as release 0.1.0 drops them."""

    def __init__(self, basket: Basket) -> None:
        super().__init__(basket)
        self.state.suspicions, self.state.unpriced_events, self.state.rates = [], {}, {}
        for plan in self.state.plans:
            plan.suspicions = []

    @property
    def idle(self) -> bool:
        return True

    def doubts(
        self, day: dt.date, quotes: Quotes, prices: Prices, funding: RateDates, *, closing: bool
    ) -> list[Doubt]:
        return []

    def close(
        self, day: dt.date, quotes: Quotes, prices: Prices, funding: RateDates, theirs: Collection[Doubt]
    ) -> list[Doubt]:
        return []

    def took_rows(self, replaced: Quotes) -> None:
        return

    def started(self, day: dt.date, prices: Prices, plan: Plan | None) -> None:
        return

    def chain_started(self, day: dt.date, earlier: Quotes, prices: Prices) -> None:
        return

    def decide(self, review: Review) -> tuple[Plan, ReviewRecord]:
        return decide(self.basket, review)

    def rebalanced(
        self, plan: Plan, day: dt.date, before: Weights, after: Weights, quotes: Quotes, prices: Prices
    ) -> None:
        return

    def applying(self, event: Event) -> AbstractContextManager[None]:
        return nullcontext()

    def not_applied(self, event: Event, why: str) -> None:
        return

    def review_failed(self, review: dt.date) -> None:
        return

    def plan_shrunk(self, plan: Plan, leaver: str) -> None:
        return
