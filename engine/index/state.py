"""Everything that an index needs, besides its definition and reference data, to continue."""

import datetime as dt
from decimal import Decimal

import msgspec
from msgspec import Struct, field

from engine.decimals import ONE, ZERO
from engine.errors import NewerFormatError
from engine.rules.market import Quote

FORMAT = 1


class Plan(Struct, kw_only=True):
    """What a review decided. The Laspeyres formula has `supplies`, per unit as of `data_day`."""

    review: dt.date
    rebalance: dt.date
    data_day: dt.date
    weights: dict[str, Decimal]
    bucket: int = 0
    supplies: dict[str, Decimal] = field(default_factory=dict)
    cap_factors: dict[str, Decimal] = field(default_factory=dict)


class OverlayState(Struct, kw_only=True):
    """`level` and `underlying` are unrounded, and of `date`: the last close, or the start."""

    date: dt.date | None = None
    level: Decimal = ZERO
    underlying: Decimal = ZERO
    exposure: Decimal = ZERO
    underlying_close: Decimal | None = None
    log_returns: list[Decimal] = field(default_factory=list)


class IndexState(Struct, kw_only=True):
    format: int = FORMAT
    index: str = ""
    started: dt.date | None = None
    opened: dt.date = dt.date.min  # Events up to this day have been applied.
    closed: dt.date | None = None
    waiting: str | None = None  # Why missed closes cannot be caught up yet.
    notes: list[tuple[str, str]] = field(default_factory=list)  # Kind and text of notices yet to go out.

    buckets: list[dict[str, Decimal]] = field(default_factory=list)  # Units; only momentum has several.
    cap_factors: dict[str, Decimal] = field(default_factory=dict)
    divisor: Decimal = ONE
    adjustment: Decimal = ZERO
    quotes: dict[str, Quote] = field(default_factory=dict)  # Last prices, adjusted for later events.
    closes: dict[str, dict[dt.date, Decimal]] = field(default_factory=dict)  # Where no daily row exists.

    applied: dict[str, str] = field(default_factory=dict)  # The terms of each event seen, by its key.
    announced: list[str] = field(default_factory=list)  # The keys of coming events.
    ex_dates: dict[str, dt.date] = field(default_factory=dict)
    receivable: dict[str, Decimal] = field(default_factory=dict)  # Dividends per unit, due at the close.
    successors: dict[str, str | None] = field(default_factory=dict)

    reviewed: dt.date = dt.date.min
    rebalanced: dt.date = dt.date.min
    plans: list[Plan] = field(default_factory=list)

    overlays: list[OverlayState] = field(default_factory=list)  # From the basket upwards.

    def __post_init__(self) -> None:
        if self.format > FORMAT:
            raise NewerFormatError("The state of an index", self.format, FORMAT)

    def copy(self) -> "IndexState":
        return msgspec.msgpack.decode(msgspec.msgpack.encode(self), type=IndexState)
