"""Rows of reference data, as files, providers and the log carry them."""

import datetime as dt
from decimal import Decimal

from msgspec import Struct


class Daily(Struct, frozen=True, omit_defaults=True, gc=False):
    """An asset at the close of a day. A later row for the same day replaces the fields that it gives."""

    date: dt.date
    asset: str
    price: float | None = None
    market_cap: float | None = None
    supply: float | None = None
    volume: float | None = None
    currency: str | None = None


class Event(Struct, frozen=True, omit_defaults=True):
    """A corporate action or an extraordinary change; `date` is the ex-date."""

    date: dt.date
    asset: str
    kind: str
    value: Decimal | None = None  # The amount, or the terms per unit.
    price: Decimal | None = None  # An offer price, or the price of `other`.
    other: str | None = None  # The child, acquirer or replacement.
    index: str | None = None  # The one index that it applies to; all unless given.


class Rate(Struct, frozen=True, gc=False):
    date: dt.date
    name: str
    rate_percent: float


class Fx(Struct, frozen=True, gc=False):
    """One `base` costs `rate` of `quote`."""

    date: dt.date
    base: str
    quote: str
    rate: float


class Membership(Struct, frozen=True, omit_defaults=True, rename={"start": "from", "end": "to"}):
    """An asset on a named list, both dates included; no date is an open end."""

    list: str
    asset: str
    start: dt.date | None = None
    end: dt.date | None = None
