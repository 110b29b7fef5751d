"""Views of the calculator's state for operators, feeds and explanations. None of them is stored."""

import datetime as dt

from msgspec import Struct, field

from engine.data.doubts import Doubt, Flag, Status
from engine.messages.outputs import Composition, Correction


class MarketView(Struct):
    """One market's part in its asset's current composite price.

    `price` is `last_price` converted into the composite's currency. `age` is the number of seconds from the
    market's last trade to the composite's last change. `weight` is a fraction of the asset's total.
    """

    venue: str
    symbol: str
    last_price: float
    last_trade: dt.datetime
    price: float
    age: float
    volume: float
    penalty: float
    outlier: bool
    weight: float


class AssetView(Struct):
    """An asset's composite price, and the markets behind it."""

    price: float
    time: dt.datetime  # When the composite last changed.
    markets: list[MarketView]
    doubts: tuple[Doubt, ...] = ()  # For example, a dispute between its venues.


class PricingView(Struct):
    """One set of composite prices, the indices that share it, and the markets that they need."""

    indices: list[str]
    assets: dict[str, AssetView]
    symbols: list[str]
    venues: list[str]  # An empty list means every venue.


class VenueView(Struct):
    """Counts a venue's trades since the log began. `left_out` counts the rejected ones by reason."""

    accepted: int
    left_out: dict[str, int]
    last_trade: dt.datetime | None
    excluded: bool


class IndexView(Struct):
    """An index's timetable, so that no reader has to work it out from the definition.

    Values are published from `values_from` to `values_until`. That is the current session, or else the next
    one. An index that publishes only closes has neither field, and one that never pauses has no
    `values_until`.
    """

    close_date: dt.date
    next_close: dt.datetime
    close_due: dt.datetime  # The latest time at which that close is published.
    window_start: dt.datetime | None = None  # When the close window opens. An official close has none.
    values_from: dt.datetime | None = None
    values_until: dt.datetime | None = None


class Snapshot(Struct):
    """The state of the calculator at one log time: its prices, venues, indices and the decisions in force."""

    time: dt.datetime
    pricings: list[PricingView]
    venues: dict[str, VenueView]
    suspended: list[str]
    overrides: dict[str, str]
    indices: dict[str, IndexView] = field(default_factory=dict)  # Terminated indices are left out.
    terminated: list[str] = field(default_factory=list)
    calculation: int = 1


class LeftOut(Struct):
    """A trade that did not count, and the reason."""

    received: dt.datetime
    time: int
    venue: str
    symbol: str
    price: float
    size: float
    id: int | str | None
    reason: str


class Explanation(Struct):
    """Shows how a value or a close was calculated. `pricing` says how each asset's price was reached."""

    index: str
    time: dt.datetime
    of: str
    level: str
    status: Status
    composition: Composition
    pricing: dict[str, str]
    assets: dict[str, AssetView]
    # The rejected trades of the value's interval, or of the close window.
    left_out: list[LeftOut] = field(default_factory=list)
    left_out_counts: dict[str, int] = field(default_factory=dict)
    # Later revisions do not change `level`, which stays the original one.
    revisions: list[Correction] = field(default_factory=list)
    flags: tuple[Flag, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    calculation: int = 1
