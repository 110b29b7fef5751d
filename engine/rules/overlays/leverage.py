"""Daily leverage: a fixed multiple of another index's return, which may be negative."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Literal

from engine.basics.decimals import ZERO
from engine.basics.fields import check_fraction
from engine.rules.overlays.overlay import Funding, Memory, OverlayRule, Period, check_rates

_LARGEST_FACTOR = 20


class Leverage(OverlayRule, frozen=True, kw_only=True):
    """Gives `factor` times the underlying's return, reset at each close. A negative factor is inverse.

    Money that is not invested earns the `funding` rate, and money that is borrowed costs it. An inverse index
    also pays `borrowing` on what it has sold short. `fee` is a fraction a year. All of them accrue by
    calendar days, in a year of `day_count` days.
    """

    factor: Decimal
    funding: tuple[Funding, ...] = ()
    borrowing: tuple[Funding, ...] = ()
    fee: Decimal = ZERO
    day_count: Literal[360, 365] = 360

    def __post_init__(self) -> None:
        if not self.factor.is_finite() or not 0 < self.factor.copy_abs() <= _LARGEST_FACTOR:
            raise ValueError(
                f"factor is a multiple from -{_LARGEST_FACTOR} to {_LARGEST_FACTOR} other than 0, "
                "such as 2, or -1 for an inverse index"
            )
        if self.borrowing and self.factor > 0:
            raise ValueError("borrowing is the cost of selling short, so it needs a factor below 0")
        check_fraction("fee", self.fee, or_zero=True)
        check_rates("funding", self.funding)
        check_rates("borrowing", self.borrowing)

    @property
    def remembers_start(self) -> bool:
        """Always true, since the level may have reached zero after the start."""
        return True

    def rates(self) -> Sequence[Sequence[Funding]]:
        return self.funding, self.borrowing

    def exposure(self, log_returns: Sequence[Decimal], memory: Memory) -> Decimal:
        return self.factor

    def level(self, period: Period) -> Decimal:
        interest = (1 - self.factor) * period.rate(self.funding)
        costs = max(ZERO, -self.factor) * period.rate(self.borrowing) + self.fee
        growth = 1 + self.factor * period.performance + (interest - costs) * period.days / self.day_count
        return period.previous_level * max(ZERO, growth)

    def terms(self, period: Period) -> dict[str, Decimal]:
        return {
            "rate": period.rate(self.funding),
            **({"borrowing_rate": period.rate(self.borrowing)} if self.borrowing else {}),
            "fees": self.fee,
            "days": Decimal(period.days),
            "day_count": Decimal(self.day_count),
        }
