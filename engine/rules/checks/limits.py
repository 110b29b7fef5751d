"""The `[checks]` table of a definition."""

from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from engine.basics.fields import Days, Table, check_fraction, check_positive

LEAST_SPLIT = Decimal("1.4")  # A three-for-two split, on a day when the price also rises.


class Checks(Table, frozen=True, kw_only=True):
    """The limits beyond which daily data and events are doubted.

    Doubted data is still used, but the levels that rest on it are flagged. A factor applies in both
    directions: with 3, a number is doubted if it rises to over three times or falls to under a third.
    """

    price_factor: Decimal = Decimal(3)  # The largest move from one daily price to the next.
    missing_splits: bool = True  # Whether a smaller move is doubted if it looks like a split.
    # How far a supply may be from its median of the `supply_days` before.
    supply_factor: Decimal = Decimal("1.5")
    supply_days: Days = 10
    event_move: Decimal = Decimal("0.04")  # The smallest move of the price that can contradict an event.
    event_factor: Decimal = Decimal("1.3")  # The largest move that an event's terms may leave unexplained.
    # The same event is doubted if it comes again within this many days.
    repeat_days: Annotated[int, Meta(ge=0, le=366)] = 5
    fx_factor: Decimal = Decimal("1.1")  # The largest move of an exchange rate from one close to the next.
    # The largest change from one funding rate to the next, in percentage points.
    funding_points: Decimal = Decimal(5)
    rate_days: Days = 7  # How many days old an exchange rate or a funding rate may be.
    # A price is stale after this many unchanged rows without volume. 0 turns the check off.
    still_rows: Annotated[int, Meta(ge=0, le=3660)] = 1
    shifted_dates: bool = True  # Whether rows from Sunday to Thursday, or Tuesday to Saturday, are doubted.
    # How many days before its date an event must be announced.
    notice_days: Annotated[int, Meta(ge=0, le=60)] = 0
    notice_in: Literal["calendar-days", "calculation-days"] = "calendar-days"

    @property
    def least_jump(self) -> Decimal:
        """The smallest move of a price, within one currency, that can be doubted."""
        return min(self.price_factor, LEAST_SPLIT) if self.missing_splits else self.price_factor

    def __post_init__(self) -> None:
        check_fraction("event_move", self.event_move)
        check_positive("funding_points", self.funding_points)
        for key in ("price_factor", "supply_factor", "event_factor", "fx_factor"):
            check_positive(key, factor := getattr(self, key))
            if factor <= 1:
                raise ValueError(f"{key} is a factor, so it must be above 1; write 1.5 for a move of 50%")
