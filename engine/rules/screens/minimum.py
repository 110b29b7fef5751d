"""The base class of the screens that have a minimum."""

from decimal import Decimal

from engine.basics.fields import check_positive
from engine.rules.review import Review
from engine.rules.screens.screen import Filter


class MinimumFilter(Filter, frozen=True, kw_only=True):
    """A filter with a `minimum`, and optionally a lower one for current components."""

    minimum: Decimal
    component_minimum: Decimal | None = None

    def __post_init__(self) -> None:
        check_positive("minimum", self.minimum)
        check_positive("component_minimum", self.component_minimum)
        if self.component_minimum and self.entry_only:
            raise ValueError("entry_only exempts components from this screen, so leave out component_minimum")
        if self.component_minimum and self.component_minimum > self.minimum:
            raise ValueError(
                "component_minimum is the easier test for components, so it cannot be above minimum"
            )

    def minimum_for(self, asset: str, review: Review) -> Decimal:
        return self.component_minimum if self.component_minimum and asset in review.held else self.minimum
