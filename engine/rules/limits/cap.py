"""The cap on each component's weight."""

from decimal import Decimal

from engine.basics.decimals import ZERO
from engine.basics.fields import check_fraction
from engine.rules.limits.bounds import Bounds
from engine.rules.limits.limit import LimitRule, Weights
from engine.rules.review import Review


class Cap(LimitRule, frozen=True, tag="cap"):
    """Caps each component's weight at `limit`, a fraction. The excess is spread over the others pro rata.

    If `largest` is given, it is a higher cap for the largest component alone.
    """

    limit: Decimal
    largest: Decimal | None = None

    def __post_init__(self) -> None:
        check_fraction("limit", self.limit)
        if self.largest is not None:
            check_fraction("largest", self.largest)
            if self.largest < self.limit:
                raise ValueError(
                    "largest is the higher cap of the largest component, so it cannot be below limit"
                )

    def bound(self, bounds: Bounds, sizes: Weights, review: Review) -> None:
        first = review.in_order(sizes)[0] if self.largest else None
        bounds.cap((asset for asset in sizes if asset != first), self.limit)
        if first and self.largest:
            bounds.cap([first], self.largest)

    def each_between(self) -> tuple[Decimal, Decimal]:
        return ZERO, self.limit

    def only_caps(self) -> bool:
        return True
