"""The selection of the largest assets."""

from engine.rules.measures import Measure
from engine.rules.measures.market_cap import CurrentMarketCap
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.lead import Lead
from engine.rules.screens.ranking import Buffer, Rank, check_buffer, fill, ranked
from engine.rules.screens.screen import ScreenRule


class Largest(ScreenRule, frozen=True, tag="largest"):
    """Selects the `count` largest assets `by` a measure, which is market cap unless given.

    To reduce turnover, a `buffer` or a `lead` favours current components. With `buffer = [8, 12]`, the first
    8 ranks are selected, then components down to rank 12, and then the best newcomers.
    """

    count: Rank
    by: Measure = CurrentMarketCap()
    buffer: Buffer | None = None
    lead: Lead | None = None

    def __post_init__(self) -> None:
        check_buffer(self.buffer, self.count)
        if self.buffer and self.lead:
            raise ValueError("give a buffer or a lead, not both")

    def needs(self) -> DataNeeds:
        return self.lead.needs_of(self.by) if self.lead else self.by.needs()

    def apply(self, assets: list[str], review: Review) -> list[str]:
        placed = ranked(assets, self.by, review)
        if self.lead:
            return self.lead.fill(placed, self.count, self.by, review)
        return fill(placed, self.count, self.buffer, review)
