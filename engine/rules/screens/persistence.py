"""The screen for newcomers that have been eligible for a while."""

import datetime as dt
from collections.abc import Sequence
from itertools import takewhile
from typing import Annotated

from msgspec import Meta

from engine.basics.errors import UnavailableError
from engine.rules.calendar import DAY
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.schedule import Cycle, Schedule
from engine.rules.screens.screen import ScreenRule, screened

_NO_SCHEDULE = 'the screen "persistence" counts reviews, so it needs a [schedule]'


class Persistence(ScreenRule, frozen=True, tag="persistence"):
    """Admits a newcomer only once it has been eligible at this many `reviews` in a row, including this one.

    Eligible means in the universe, and passing the screens before this one. The earlier reviews are
    recalculated from the data with today's components, so a new index, a restarted one and a backtest agree.
    """

    reviews: Annotated[int, Meta(ge=2, le=24)]

    def needs(self) -> DataNeeds:
        # That is one period more than needed, since review days move about within their months.
        return DataNeeds(reviews=self.reviews)

    def check(self, schedule: Schedule | None) -> None:
        if not schedule:
            raise ValueError(_NO_SCHEDULE)

    def apply_after(self, earlier: Sequence[ScreenRule], assets: list[str], review: Review) -> list[str]:
        passed = assets
        for cycle in self._cycles(review):
            if review.held.issuperset(passed):
                break
            then = _review_at(cycle, review)
            candidates = review.universe(then) if review.universe else then.with_price(assets)
            eligible = review.held.union(screened(candidates, earlier, then))
            for warning in then.warnings:
                review.warn_once(*warning)
            for asset in set(passed) - eligible:
                review.reasons[asset] = (
                    f"not yet eligible at {self.reviews} reviews in a row; "
                    f"at the review of {cycle.review}: {then.reasons.get(asset, 'not in the universe')}"
                )
            passed = [asset for asset in passed if asset in eligible]
        return passed

    def _cycles(self, review: Review) -> list[Cycle]:
        """Returns the earlier reviews that count, latest first."""
        if not review.schedule:
            raise UnavailableError(f"{_NO_SCHEDULE.replace('the', 'The', 1)}.")
        years = self.reviews // len(set(review.schedule.selection_months or review.schedule.months)) + 1
        cycles = review.schedule.after(review.calendar, review.cycle.review - dt.timedelta(days=380 * years))
        before = list(takewhile(lambda cycle: cycle.review < review.cycle.review, cycles))
        return [cycle for cycle in reversed(before) if cycle.selects][: self.reviews - 1]


def _review_at(cycle: Cycle, review: Review) -> Review:
    market, day = review.market, cycle.review - DAY
    if market.assets(day):
        return review.aside(cycle=cycle, day=day)
    day = min(map(market.first_day, market.assets(review.day)))
    text = f"The data does not reach back to the review of {cycle.review}, so {day} is used instead."
    review.warn_once("missing-data", text)
    return review.aside(cycle=cycle._replace(review=day), day=day)
