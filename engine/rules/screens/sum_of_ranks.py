"""The selection by several rankings together."""

from engine.rules.measures import Measure
from engine.rules.review import Review
from engine.rules.rule import DataNeeds, combined
from engine.rules.screens.ranking import Buffer, Rank, check_buffer, fill, places
from engine.rules.screens.screen import ScreenRule


class SumOfRanks(ScreenRule, frozen=True, tag="sum-of-ranks"):
    """Selects the `count` assets with the lowest sum of their ranks `by` several measures.

    The first measure breaks ties. A `buffer` favours current components, as in the rule "largest".
    """

    count: Rank
    by: tuple[Measure, ...]
    buffer: Buffer | None = None

    def __post_init__(self) -> None:
        check_buffer(self.buffer, self.count)
        if len(self.by) < 2:
            raise ValueError('by needs two measures or more; for one, use the rule "largest"')

    def needs(self) -> DataNeeds:
        return combined(measure.needs() for measure in self.by)

    def apply(self, assets: list[str], review: Review) -> list[str]:
        tables = [measure.values(assets, review) for measure in self.by]
        ranks: dict[str, list[int]] = {a: [] for a in assets if all(a in table for table in tables)}
        for table in tables:
            for rank, asset in enumerate(review.in_order({asset: table[asset] for asset in ranks}), 1):
                ranks[asset].append(rank)
        placed = places(sorted(ranks, key=lambda a: (sum(ranks[a]), ranks[a][0])), "the sum of ranks")
        for asset, own in ranks.items():
            parts = (f"{rank} by {measure.name}" for rank, measure in zip(own, self.by, strict=True))
            placed[asset] += f" ({', '.join(parts)})"
        return fill(placed, self.count, self.buffer, review)
