"""The floor under each component's weight."""

from decimal import Decimal

from engine.basics.decimals import ONE
from engine.basics.fields import check_fraction
from engine.rules.limits.bounds import Bounds
from engine.rules.limits.limit import LimitRule, Weights
from engine.rules.review import Review


class Floor(LimitRule, frozen=True, tag="floor"):
    """Gives each component a weight of at least `limit`, a fraction. The others give up weight pro rata."""

    limit: Decimal

    def __post_init__(self) -> None:
        check_fraction("limit", self.limit)

    def bound(self, bounds: Bounds, sizes: Weights, review: Review) -> None:
        bounds.floor = max(bounds.floor, self.limit)

    def each_between(self) -> tuple[Decimal, Decimal]:
        return self.limit, ONE
