"""An index as data."""

from decimal import Decimal

from msgspec import Struct, field

from engine.pricing.settings import CloseRule, Pricing
from engine.times import ClockTime, Duration


class Hours(Struct, frozen=True, forbid_unknown_fields=True):
    """Values are published from `start` to `end` inclusive, in the zone of the close."""

    start: ClockTime
    end: ClockTime


class Identifiers(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    isin: str | None = None
    ric: str | None = None
    bloomberg: str | None = None


class Definition(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    id: str
    name: str = ""
    currency: str = "USD"
    decimals: int = 2
    interval: Duration = "15s"
    intraday: bool = True  # False publishes closes only.
    hours: Hours | None = None
    identifiers: Identifiers = Identifiers()
    units: dict[str, Decimal] = field(default_factory=dict)
    pricing: Pricing = Pricing()
    close: CloseRule = CloseRule()
