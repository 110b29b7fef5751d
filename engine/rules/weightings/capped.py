"""Capped market-cap weights."""

from decimal import Decimal

from engine.basics.fields import check_fraction
from engine.rules.limits import Limit
from engine.rules.limits.cap import Cap
from engine.rules.weightings.market_cap import MarketCap


class Capped(MarketCap, frozen=True, tag="capped"):
    """Weights assets by market cap, with each capped at `limit`. The excess is spread pro rata.

    This is short for the rule "market-cap" with a "cap" under `limits`.
    """

    limit: Decimal

    def __post_init__(self) -> None:
        check_fraction("limit", self.limit)

    def all_limits(self) -> tuple[Limit, ...]:
        return (Cap(self.limit), *self.limits)
