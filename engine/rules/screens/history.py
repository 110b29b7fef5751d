"""The screen for a minimum age."""

from decimal import Decimal

from engine.basics.decimals import mean
from engine.basics.fields import Days, Table, check_positive
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.screen import Failures, Filter


class FastTrack(Table, frozen=True):
    """Lets a new listing pass early once it has traded on `days` days, at this average daily `volume`."""

    days: Days
    volume: Decimal

    def __post_init__(self) -> None:
        check_positive("volume", self.volume)


class History(Filter, frozen=True, kw_only=True, tag="history"):
    """Keeps the assets that have a price history of at least `days` calendar days.

    If the data itself is shorter than that, the assets that are in it from its first day pass. `fast_track`
    lets a heavily traded new listing pass earlier.
    """

    days: Days
    fast_track: FastTrack | None = None

    def needs(self) -> DataNeeds:
        return DataNeeds(volumes=bool(self.fast_track), days=self.days)

    def failures(self, assets: list[str], review: Review) -> Failures:
        market, day = review.market, review.day
        ages = {asset: (day - market.first_day(asset)).days + 1 for asset in market.assets(day)}
        oldest = max(ages.values(), default=self.days)
        if oldest < self.days:
            text = f"The data is too short to show {self.days} days of history: assets as old as it pass."
            review.warn("missing-data", text)
        for asset in assets:
            if (age := ages[asset]) >= min(self.days, oldest):
                continue
            volumes, fast = review.volumes(asset, age), self.fast_track
            if fast and sum(map(bool, volumes)) >= fast.days and mean(volumes) >= fast.volume:
                review.reasons[asset] = f"fast-tracked after {age} days"
            else:
                yield asset, f"{age} days of price history, fewer than {self.days}"
