"""The screen for a minimum volume."""

from engine.basics.decimals import mean
from engine.basics.fields import Days
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.minimum import MinimumFilter
from engine.rules.screens.screen import Failures


class MinimumVolume(MinimumFilter, frozen=True, kw_only=True, tag="volume"):
    """Keeps the assets whose average daily volume in the last `days` calendar days is at least `minimum`.

    Days without a volume are left out. `component_minimum` is a lower minimum for current components.
    """

    days: Days = 30

    def needs(self) -> DataNeeds:
        return DataNeeds(volumes=True, days=self.days)

    def failures(self, assets: list[str], review: Review) -> Failures:
        for asset in assets:
            average, minimum = mean(review.volumes(asset, self.days)), self.minimum_for(asset, review)
            if average < minimum:
                yield asset, f"average daily volume {average:,.0f} is below {minimum:,f}"
