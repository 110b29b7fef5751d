"""The state that an index needs in order to continue, besides its definition and reference data."""

import datetime as dt
from decimal import Decimal

import msgspec
from msgspec import Struct, field

from engine.basics.decimals import ONE, ZERO
from engine.basics.errors import InputError
from engine.basics.fields import check_positive
from engine.basics.formats import check_format
from engine.basics.wording import without_wording
from engine.data.records import Event
from engine.rules.checks.suspicion import Suspicion
from engine.rules.market_data import Quote
from engine.rules.overlays.overlay import Memory
from engine.rules.review import Selection

FORMAT = 1

# The kinds of notice that only say what was done. Every other kind is a warning.
ROUTINE = ("event", "review", "rebalance", "doubt-ended")


class Plan(Struct, kw_only=True):
    """What a review decided. For the Laspeyres formula, `supplies` are in the units of `data_day`."""

    review: dt.date
    rebalance: dt.date
    data_day: dt.date
    weights: dict[str, Decimal]
    bucket: int = 0
    supplies: dict[str, Decimal] = field(default_factory=dict)
    cap_factors: dict[str, Decimal] = field(default_factory=dict)
    # The suspicions about the data that decided these weights.
    suspicions: list[Suspicion] = field(default_factory=list)
    weighting: dt.date | None = None  # The day on which the weights will be fixed, if that is still to come.
    parents: dict[str, Selection] = field(default_factory=dict)


class UnpricedEvents(Struct):
    """An asset's events that wait to be checked against its next price. `cum` is the price before them."""

    cum: Quote
    events: list[Event]


class OverlayState(Struct, kw_only=True):
    """The state of an overlay. `level` and `underlying` are unrounded, as of its last close or start."""

    date: dt.date | None = None
    level: Decimal = ZERO
    underlying: Decimal = ZERO
    exposure: Decimal = ZERO
    underlying_close: Decimal | None = None
    log_returns: list[Decimal] = field(default_factory=list)
    memory: Memory = field(default_factory=Memory)


class MemberState(Struct):
    """The state of a member index. `level` is that of its last close, or of its start."""

    state: "IndexState"
    level: Decimal = ZERO


class IndexState(Struct, kw_only=True):
    """Everything that an index carries from one day to the next. Checkpoints store it."""

    format: int = FORMAT
    index: str = ""
    started: dt.date | None = None
    opened: dt.date = dt.date.min  # Events up to this day have been applied.
    closed: dt.date | None = None
    waiting: str | None = None  # Why missed closes cannot be caught up yet.
    # The kind and text of each notice that is still to be published.
    notes: list[tuple[str, str]] = field(default_factory=list)

    # The units of each asset. Only momentum weighting has more than one bucket.
    buckets: list[dict[str, Decimal]] = field(default_factory=list)
    cap_factors: dict[str, Decimal] = field(default_factory=dict)
    divisor: Decimal = ONE
    adjustment: Decimal = ZERO
    quotes: dict[str, Quote] = field(default_factory=dict)  # Last prices, adjusted for later events.
    # The index's own closing prices, for days without a daily row.
    closes: dict[str, dict[dt.date, Decimal]] = field(default_factory=dict)

    applied: dict[str, str] = field(default_factory=dict)  # The terms of each event seen, by its key.
    announced: list[str] = field(default_factory=list)  # The keys of coming events.
    ex_dates: dict[str, dt.date] = field(default_factory=dict)
    receivable: dict[str, Decimal] = field(default_factory=dict)  # Dividends per unit, due at the close.
    successors: dict[str, str | None] = field(default_factory=dict)

    reviewed: dt.date = dt.date.min
    rebalanced: dt.date = dt.date.min
    plans: list[Plan] = field(default_factory=list)
    # Each parent's selection, as of the review behind the last rebalance.
    parents: dict[str, Selection] = field(default_factory=dict)
    listed: list[str] | None = None  # The list that a price-weighted index follows, as last read.

    overlays: list[OverlayState] = field(default_factory=list)  # From the basket upwards.
    members: dict[str, MemberState] = field(default_factory=dict)

    suspicions: list[Suspicion] = field(default_factory=list)
    unpriced_events: dict[str, UnpricedEvents] = field(default_factory=dict)
    rates: dict[str, Quote] = field(default_factory=dict)  # Each other currency's price at the last close.

    def __post_init__(self) -> None:
        check_format("The state of an index", self.format, FORMAT)

    def check(self) -> None:
        """Refuses a state that makes no sense, since it may come from a file that somebody has edited."""
        for member in self.members.values():
            member.state.check()
        held = {asset for bucket in self.buckets for asset in bucket}
        tables = [
            *self.buckets,
            self.cap_factors,
            self.receivable,
            {name: member.level for name, member in self.members.items()},
            {a: q.price for a, q in self.quotes.items()},
        ]
        tables += [table for plan in self.plans for table in (plan.weights, plan.supplies, plan.cap_factors)]
        for o in self.overlays:
            numbers = o.level, o.underlying, o.exposure.copy_abs(), o.memory.exposure or ZERO
            tables += [{"an overlay": number} for number in (*numbers, *o.memory.variances.values())]
        try:
            check_positive("the divisor", self.divisor)
            check_positive("the absolute value of the adjustment", self.adjustment.copy_abs(), or_zero=True)
            for table in tables:
                for name, number in table.items():
                    if not number.is_finite() or number < 0:
                        raise ValueError(f"{name} has {number}")
            for suspicion in (*self.suspicions, *(s for plan in self.plans for s in plan.suspicions)):
                if not suspicion.factor.is_finite() or suspicion.factor <= 0:
                    raise ValueError(f"a doubt about {suspicion.asset} has the factor {suspicion.factor}")
            for currency, rate in self.rates.items():
                check_positive(f"the rate of {currency}", rate.price)
            if not all(pending.events for pending in self.unpriced_events.values()):
                raise ValueError("an entry of unpriced_events has no events")
            if self.started and not held:
                raise ValueError("it holds nothing")
            if self.receivable.keys() - (held & self.ex_dates.keys()):
                raise ValueError("a dividend is due on something that it does not hold")
            ends: list[str | None] = list(self.successors)
            for _ in range(len(self.successors) + 1):
                ends = [self.successors[asset] for asset in ends if asset in self.successors]
            if ends:
                raise ValueError("its successors replace each other in a circle")
        except ValueError as error:
            raise InputError(
                f"The state of {self.index} is damaged: {error}. Create it again with a backtest."
            ) from None

    def means_the_same(self, other: "IndexState") -> bool:
        return self == other or self.meaning() == other.meaning()

    def meaning(self) -> object:
        """Returns the state without the wording of its notices and doubts, for comparison."""
        return without_wording(msgspec.structs.replace(self, notes=[(kind, "") for kind, _ in self.notes]))

    def copy(self) -> "IndexState":
        return msgspec.msgpack.decode(msgspec.msgpack.encode(self), type=IndexState)
