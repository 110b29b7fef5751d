"""The shortlist that a later ranking chooses from."""

from engine.rules.measures import Measure
from engine.rules.measures.market_cap import CurrentMarketCap
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.ranking import Rank, ranked
from engine.rules.screens.screen import ScreenRule


class Shortlist(ScreenRule, frozen=True, tag="shortlist"):
    """Keeps every current component that has passed so far, and adds the largest others up to `count`.

    Assets are ranked `by` a measure, which is market cap unless given. A later screen chooses from this list.
    """

    count: Rank
    by: Measure = CurrentMarketCap()

    def needs(self) -> DataNeeds:
        return self.by.needs()

    def apply(self, assets: list[str], review: Review) -> list[str]:
        placed = ranked(assets, self.by, review)
        others = [asset for asset in placed if asset not in review.held]
        room = max(0, self.count - len(placed.keys() & review.held))
        for asset in others[room:]:
            review.reasons[asset] = f"{placed.pop(asset)}, outside the shortlist of {self.count}"
        return sorted(placed)
