"""The screen for a minimum of any measure."""

from decimal import Decimal
from typing import Literal

from engine.basics.decimals import ZERO, percent
from engine.basics.fields import check_fraction
from engine.rules.measures import Measure
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.screens.minimum import MinimumFilter
from engine.rules.screens.screen import Failures


class Threshold(MinimumFilter, frozen=True, kw_only=True, tag="threshold"):
    """Keeps the assets whose measure `by` is at least `minimum`, or above it if `strict` is true.

    With `relative_to`, the minimum is a fraction of the highest value, or of the total, among the remaining
    assets. `component_minimum` is a lower minimum for current components.
    """

    by: Measure
    strict: bool = False
    relative_to: Literal["highest", "total"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.relative_to:
            check_fraction("minimum", self.minimum)

    def needs(self) -> DataNeeds:
        return self.by.needs()

    def failures(self, assets: list[str], review: Review) -> Failures:
        measuring = review.aside()  # An exempt component must not be left with a reason against it.
        values = self.by.values(assets, measuring)
        review.warnings += measuring.warnings
        yield from measuring.reasons.items()
        unit = self._unit(list(values.values()))
        for asset, value in values.items():
            minimum = self.minimum_for(asset, review)
            if value < minimum * unit or (self.strict and value == minimum * unit):
                bar = self.by.shown(minimum * unit)
                bar += f" ({percent(minimum)} of the {self.relative_to})" if self.relative_to else ""
                relation = "is not above" if self.strict else "is below"
                yield asset, f"{self.by.name} {self.by.shown(value)} {relation} {bar}"

    def _unit(self, values: list[Decimal]) -> Decimal | int:
        if not self.relative_to:
            return 1
        return sum(values, ZERO) if self.relative_to == "total" else max(values, default=ZERO)
