"""Rows of reference data, as files, providers and the log carry them. Each is validated when made."""

import datetime as dt
from decimal import Decimal
from math import inf, isfinite

from msgspec import Struct

from engine.basics.errors import InputError

# Each kind of event, and the fields that it cannot do without.
EVENT_KINDS: dict[str, tuple[str, ...]] = {
    "dividend": ("value",),
    "special_dividend": ("value",),
    "split": ("value",),
    "reverse_split": ("value",),
    "stock_dividend": ("value",),
    "rights_issue": ("value", "price"),
    "repurchase": ("value", "price"),
    "spin_off": ("value", "other"),
    "hard_fork": ("value", "other"),
    "merger": ("value", "other"),
    "cash_merger": (),
    "delisting": (),
    "nationalisation": (),
    "insolvency": (),
    "removal": (),
    "replacement": ("other",),
    "addition": (),
    "adjustment": ("value",),
    "confirm": (),  # Vouches for the asset's data and events of that date, although a check doubts them.
}
# The kinds that an administrator decides for an index, rather than things that happen to an asset.
DECISIONS = ("removal", "replacement", "addition", "adjustment")
SPLITS = ("split", "reverse_split", "stock_dividend")
# The name of the list of given weights, unless the file or the definition names another.
WEIGHTS_LIST = "weights"
_BELOW_ONE = {
    "reverse_split": "new units per old one",
    "repurchase": "the fraction bought back",
    "addition": "the weight as a fraction",
}
_MAGNITUDES = -100, 18  # The powers of ten between which the first digit of an amount must lie.


class Daily(Struct, frozen=True, omit_defaults=True, gc=False):
    """An asset at the close of a day. A later row for the same day replaces the fields that it gives."""

    date: dt.date
    asset: str
    price: float | None = None
    market_cap: float | None = None
    supply: float | None = None
    volume: float | None = None
    currency: str | None = None

    def __post_init__(self) -> None:
        if self.price is not None and not 0 < self.price < inf:
            raise InputError(f"The price of {self.asset} on {self.date} is {self.price}; it must be above 0.")
        for amount in (self.market_cap, self.supply, self.volume):
            if amount is not None and not 0 <= amount < inf:
                raise InputError(
                    f"{self.asset} on {self.date} has {amount} as market cap, supply or volume; "
                    "it must be 0 or more."
                )


class Event(Struct, frozen=True, omit_defaults=True):
    """A corporate action or an extraordinary change; `date` is the ex-date."""

    date: dt.date
    asset: str
    kind: str
    value: Decimal | None = None  # The amount, or the terms per unit.
    price: Decimal | None = None  # An offer price, or the price of `other`.
    other: str | None = None  # The child, acquirer or replacement.
    index: str | None = None  # The one index that it applies to. By default it applies to all.
    # For a split: the time on its ex-date, in UTC, at which trading in the new units begins.
    time: dt.time | None = None

    def __post_init__(self) -> None:
        if self.kind not in EVENT_KINDS:
            raise InputError(f'"{self.kind}" is not a kind of event. Use one of {", ".join(EVENT_KINDS)}.')
        for name in EVENT_KINDS[self.kind]:
            if getattr(self, name) is None:
                raise InputError(f'{self} needs "{name}".')
        for number in (self.value, self.price):
            if number is not None and not (
                number.is_finite() and _MAGNITUDES[0] <= number.adjusted() < _MAGNITUDES[1]
            ):
                raise InputError(f"{self} has {number}, which is out of range.")
        if self.price is not None and self.price < 0:
            raise InputError(f"{self} has a price below 0.")
        if self.time is not None and (self.kind not in SPLITS or self.index or self.time.utcoffset()):
            raise InputError(f"{self} cannot have that time. Only a split for all indices has one, in UTC.")
        if self.other == self.asset:
            raise InputError(f'{self} needs a different asset as "other".')
        if self.value is None or self.kind == "adjustment":
            return
        if self.value < 0 or (self.value == 0 and self.kind not in ("dividend", "special_dividend")):
            raise InputError(f"{self} needs a value above 0.")
        if self.kind in _BELOW_ONE and self.value >= 1:
            raise InputError(f"{self} needs a value below 1: {_BELOW_ONE[self.kind]}.")

    def __str__(self) -> str:
        return f"The {self.kind.replace('_', ' ')} of {self.asset} on {self.date}"

    @property
    def key(self) -> str:
        """The event's identity. A later row with the same key replaces this one."""
        kind = self.kind.removeprefix("reverse_")
        return f"{self.date}|{self.asset}|{kind}|{self.other or ''}|{self.index or ''}"


class Rate(Struct, frozen=True, gc=False):
    """An interest rate on one day."""

    date: dt.date
    name: str
    rate_percent: float

    def __post_init__(self) -> None:
        if not isfinite(self.rate_percent):
            raise InputError(f"The rate {self.name} on {self.date} is not a number.")


class Fx(Struct, frozen=True, gc=False):
    """An exchange rate: one unit of `base` costs `rate` units of `quote`."""

    date: dt.date
    base: str
    quote: str
    rate: float

    def __post_init__(self) -> None:
        if not 0 < self.rate < inf:
            raise InputError(f"{self.base}/{self.quote} on {self.date} is {self.rate}; it must be above 0.")


class Membership(Struct, frozen=True, omit_defaults=True, rename={"start": "from", "end": "to"}):
    """An asset's membership of a named list. Both dates are included, and a missing one is an open end.

    A later row with the same list, asset and start replaces this one, which is how a membership is ended.
    Rows with a `weight` have no end. Those with the same start give all of the list's weights, and hold until
    the next such rows.
    """

    list: str
    asset: str
    start: dt.date | None = None
    end: dt.date | None = None
    weight: Decimal | None = None

    def __post_init__(self) -> None:
        if self.start and self.end and self.end < self.start:
            raise InputError(f"{self.asset} leaves the list {self.list} on {self.end}, before it joins.")
        if self.weight is None:
            return
        if not self.start or self.end:
            raise InputError(
                f'The weight of {self.asset} needs a date in "from" and none in "to". '
                "It holds until the next weights of its list."
            )
        if (
            not self.weight.is_finite()
            or not 0 <= self.weight <= 100
            or self.weight.adjusted() < _MAGNITUDES[0]
        ):
            raise InputError(
                f"The weight of {self.asset} on {self.start} is {self.weight}; "
                "it must be from 0 to 1, or from 0 to 100 in per cent."
            )


class MarketHistory(Struct):
    """A market's recent volume and last trade, for a warm start.

    `hours` maps the start of each UTC hour to its base volume. `time` is the time of the last trade.
    """

    venue: str
    symbol: str
    hours: dict[int, float]
    price: float | None = None
    time: int | None = None
