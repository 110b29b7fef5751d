"""The selection of a range of ranks."""

from msgspec import field

from engine.rules.measures import Measure
from engine.rules.measures.market_cap import CurrentMarketCap
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.ranking import Rank, ranked
from engine.rules.screens.screen import ScreenRule


class RankRange(ScreenRule, frozen=True, kw_only=True, tag="rank"):
    """Keeps the assets whose rank `by` a measure is in the range `from` to `to`. Rank 1 is the largest.

    A current component may stay down to the rank `component_to`.
    """

    first: Rank = field(default=1, name="from")
    to: Rank
    component_to: Rank | None = None
    by: Measure = CurrentMarketCap()

    def __post_init__(self) -> None:
        if self.to < self.first:
            raise ValueError(
                f"rank 1 is the highest, so from ({self.first}) cannot be a larger number than to ({self.to})"
            )
        if self.component_to and self.component_to < self.to:
            raise ValueError(
                f"component_to is the easier test for components, so it must be {self.to} or more"
            )

    def needs(self) -> DataNeeds:
        return self.by.needs()

    def apply(self, assets: list[str], review: Review) -> list[str]:
        passed = []
        placed = ranked(assets, self.by, review)
        for rank, (asset, place) in enumerate(placed.items(), 1):
            last = self.component_to if self.component_to and asset in review.held else self.to
            if self.first <= rank <= last:
                passed.append(asset)
                review.remark(
                    asset,
                    place if rank <= self.to else f"{place}, and kept as a component within rank {last}",
                )
            else:
                review.reasons[asset] = f"{place}, outside ranks {self.first} to {last}"
        return sorted(passed)
