"""What every pricing method shares: the `[pricing]` table of a definition."""

from collections.abc import Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, ClassVar, NamedTuple, Protocol

from msgspec import Meta

from engine.basics.fields import Currency, Table
from engine.basics.times import DAY, Duration, span

if TYPE_CHECKING:
    from engine.pricing.tape import Tape

Penalty = Annotated[float, Meta(gt=0, le=1)]


class LivePrice(NamedTuple):
    """An asset's price at one moment, with any doubt about it."""

    price: Decimal
    last_trade: int  # The time of the last trade on a market that counts in it.
    doubt: int = 0  # One of the states in `price_doubts`.
    trusted: Decimal | None = None  # While it is in doubt, the last price that was not.


class PriceSource(Protocol):
    """What a pricing method may read."""

    @property
    def composites(self) -> Mapping[str, LivePrice]: ...

    def last_trades(self, asset: str) -> dict[str, tuple[int, float]]: ...

    def tapes(self, now: int) -> "dict[str, Tape]": ...

    def raw_sums(self, now: int) -> dict[str, list[float]]: ...

    def lacks_trades(self, asset: str, size: float, now: int) -> bool: ...


class Pricing(Table, frozen=True, kw_only=True, tag_field="method"):
    """Says which trades count, and how an asset's price follows from them.

    Indices with equal settings share one set of prices. Every method has the keys of the composite, since
    quote currencies are converted at their composites.
    """

    # Whether its prices are the composites, which change only with trades.
    is_composite: ClassVar[bool] = False

    currency: Currency | None = None  # The currency of the composites. By default it is the index's.
    quotes: tuple[Currency, ...] = ()  # The quote currencies whose markets count. By default only `currency`.
    venues: tuple[str, ...] = ()  # The venues whose markets count. By default all do.
    volume_hours: Annotated[int, Meta(ge=1, le=168)] = 24
    penalty_step: Duration = "5m"
    penalties: Annotated[tuple[Penalty, ...], Meta(min_length=2)] = (1, 0.8, 0.6, 0.4, 0.2, 0.001)
    outlier_ratio: Annotated[float, Meta(gt=1)] = 1.05
    reanchor: bool = True
    confirm_after: Duration = "60s"  # How long one market alone must stay at a new price to be believed.
    max_venue_weight: Annotated[float, Meta(gt=0, le=1)] = 1.0
    max_ahead: Duration = "5s"
    max_late: Duration = "60s"
    stale_after: Duration = "5m"
    vwap_windows: tuple[Duration, ...] = ("1h",)

    def __post_init__(self) -> None:
        if not span(self.penalty_step):
            raise ValueError("penalty_step must be at least 1s")
        for window in self.vwap_windows:
            check_window(window)

    @property
    def method(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def keeps_trades(self) -> int:
        """The time for which the method needs single trades to be kept."""
        return 0

    @property
    def keeps_sums(self) -> int:
        """The time for which the method needs each second's turnover and size to be kept."""
        return 0

    @property
    def last_penalty_after(self) -> int:
        """The time after its last trade at which a market reaches the last of the penalties."""
        return span(self.penalty_step) * (len(self.penalties) - 1)

    def agree(self, price: float, other: float) -> bool:
        """Says whether two prices are close enough that neither is an outlier to the other."""
        return 1 / self.outlier_ratio <= price / other <= self.outlier_ratio

    def prices(self, source: PriceSource, now: int) -> Mapping[str, LivePrice]:
        """Returns the price of each asset that has one."""
        raise NotImplementedError

    def describe(self) -> str:
        """Returns the words with which an explanation describes such a price."""
        raise NotImplementedError


def check_window(window: str) -> None:
    if not 0 < span(window) <= DAY:
        raise ValueError(f'the window "{window}" must be between 1s and 24h')
