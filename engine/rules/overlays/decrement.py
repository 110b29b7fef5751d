"""The decrement: another index's return, less a fixed amount a year."""

from decimal import Decimal
from typing import Literal

from engine.basics.decimals import ZERO
from engine.basics.fields import check_fraction, check_positive
from engine.rules.overlays.overlay import OverlayRule, Period


class Decrement(OverlayRule, frozen=True, kw_only=True):
    """Follows the underlying's return, less a fixed amount a year.

    Give the amount either in index `points` or as a `fraction` of the level. It accrues by calendar days, in
    a year of `day_count` days.
    """

    points: Decimal | None = None
    fraction: Decimal | None = None
    day_count: Literal[360, 365] = 365

    def __post_init__(self) -> None:
        if (self.points is None) == (self.fraction is None):
            raise ValueError("give either points or a fraction a year, as points = 50 or fraction = 0.05")
        check_positive("points", self.points)
        if self.fraction is not None:
            check_fraction("fraction", self.fraction)

    @property
    def remembers_start(self) -> bool:
        return self.points is not None

    def level(self, period: Period) -> Decimal:
        a_year = self.points or period.previous_level * (self.fraction or ZERO)
        grown = period.previous_level * (1 + period.performance)
        return max(ZERO, grown - a_year * period.days / self.day_count)

    def terms(self, period: Period) -> dict[str, Decimal]:
        amount = {"decrement_points": self.points} if self.points else {"decrement": self.fraction or ZERO}
        return {**amount, "days": Decimal(period.days), "day_count": Decimal(self.day_count)}
