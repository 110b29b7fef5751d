"""The cap on groups of components."""

from decimal import Decimal

from engine.basics.fields import check_fraction
from engine.rules.limits.bounds import Bounds
from engine.rules.limits.limit import LimitRule, Weights, groups_from
from engine.rules.review import Review
from engine.rules.rule import DataNeeds


class GroupCap(LimitRule, frozen=True, tag="group-cap"):
    """Caps groups, such as sectors: the components on each of the `lists` weigh at most `limit` together."""

    lists: tuple[str, ...]
    limit: Decimal

    def __post_init__(self) -> None:
        check_fraction("limit", self.limit)
        if not self.lists:
            raise ValueError("lists is empty; name one list for each group")

    def needs(self) -> DataNeeds:
        return DataNeeds(lists=self.lists)

    def bound(self, bounds: Bounds, sizes: Weights, review: Review) -> None:
        for name, members in groups_from(self.lists, sizes, review).items():
            bounds.cap_together(name, members, self.limit)
