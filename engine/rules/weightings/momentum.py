"""Momentum in buckets."""

from typing import Annotated

from msgspec import Meta

from engine.basics.decimals import ONE
from engine.basics.fields import Asset
from engine.rules.limits.limit import Weights
from engine.rules.review import NO_PRICE, Review
from engine.rules.rule import DataNeeds
from engine.rules.schedule import Schedule
from engine.rules.weightings.weighting import BasketTerms, WeightingRule


class Momentum(WeightingRule, frozen=True, kw_only=True, tag="momentum"):
    """Splits the index into buckets, of which one switches at each rebalance, in turn.

    That bucket moves entirely into the asset with the best gross total return since the bucket's last turn.
    Ties go to the first by name. `buckets` names the asset that each bucket starts in, and `first_month` is
    the month in which the first bucket has its turn.
    """

    buckets: Annotated[tuple[Asset, ...], Meta(min_length=1, max_length=60)]
    first_month: Annotated[int, Meta(ge=1, le=12)] = 1

    def needs(self) -> DataNeeds:
        # A start needs each bucket's last turn, and the period whose returns decided that turn.
        return DataNeeds(dividends=True, reviews=2 * len(self.buckets))

    def check(self, schedule: Schedule | None) -> None:
        if self.limits:
            raise ValueError("momentum moves each bucket entirely into one asset, so it takes no limits")
        if not schedule or self.first_month not in schedule.months:
            raise ValueError("momentum needs a [schedule] whose months include first_month")

    def check_basket(self, terms: BasketTerms) -> None:
        if terms.schedule and (terms.schedule.weighting or terms.schedule.selection_months):
            raise ValueError(
                "momentum selects and weights in one step, so leave out schedule.weighting and "
                "schedule.selection_months"
            )
        if terms.formula != "units" or terms.has_base_weights:
            raise ValueError('momentum needs formula = "units", and starts from buckets, not base.weights')
        if strays := terms.universe.assets and set(self.buckets) - set(terms.universe.assets):
            raise ValueError(
                f"weighting.buckets has {', '.join(sorted(strays))}, which universe.assets does not list"
            )

    def first_buckets(self) -> tuple[str, ...]:
        return self.buckets

    def bucket(self, month: int, months: tuple[int, ...]) -> int:
        ordered = sorted(set(months))
        turn = month // 12 * len(ordered) + sum(scheduled <= month % 12 for scheduled in ordered)
        return (turn - ordered.index(self.first_month)) % len(self.buckets)

    def last_turn(self, month: int, months: tuple[int, ...]) -> int:
        for _ in self.buckets:
            month -= 1
            while month % 12 + 1 not in months:
                month -= 1
        return month

    def sizes(self, assets: list[str], review: Review) -> Weights:
        schedule, calendar = review.schedule, review.calendar
        assert schedule
        previous = schedule.cycle(calendar, self.last_turn(review.cycle.month, schedule.months))
        start, end = calendar.shift(previous.review, -1), calendar.shift(review.cycle.review, -1)
        returns = {}
        for asset in assets:
            found = review.market.total_return(asset, start, end, review.reinvest)
            if found is None:
                review.reasons[asset] = f"{NO_PRICE} {start}"
                review.warn("missing-data", f"{asset} has no price by {start}, so it is not ranked.")
            else:
                review.reasons[asset] = f"total return {found:.2%} from {start} to {end}"
                returns[asset] = found
        return {max(returns, key=returns.__getitem__): ONE} if returns else {}
