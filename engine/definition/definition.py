"""The keys of an index definition, and which combinations of them are valid.

A definition refers to nothing outside itself, since it is stored in the log.
"""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal, get_args

from msgspec import Meta, field
from msgspec.structs import fields, replace

from engine.basics.decimals import ZERO
from engine.basics.fields import Asset, Currency, Places, Table, check_positive
from engine.basics.formats import check_format
from engine.basics.times import DAY, SECOND, YEARS, ClockTime, Duration, span
from engine.rules.calendar import Calendar
from engine.rules.checks.limits import Checks
from engine.rules.close_methods import CloseMethod
from engine.rules.close_methods.vwap import VwapClose
from engine.rules.overlays.decrement import Decrement
from engine.rules.overlays.leverage import Leverage
from engine.rules.overlays.overlay import OverlayRule
from engine.rules.overlays.volatility_target import VolatilityTarget
from engine.rules.pricing_methods import PricingMethod
from engine.rules.pricing_methods.ccix import Ccix
from engine.rules.returns import Returns
from engine.rules.schedule import Schedule
from engine.rules.screens import Screen
from engine.rules.universe import Universe
from engine.rules.weightings import Weighting
from engine.rules.weightings.weighting import BasketTerms, check_weights

FORMAT = 1
USUAL_DECIMALS = 2

# Ids become file names and parts of addresses.
IndexId = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9]([A-Za-z0-9._-]{0,62}[A-Za-z0-9])?\Z",
        description='up to 64 letters and digits, with ".", "_" or "-" between them, such as "BTC-USD"',
    ),
]

# The keys that describe a basket. An index with an underlying leaves all of them to that underlying.
BASKET_KEYS = (
    *("units", "cap_factors", "divisor", "adjustment", "currencies", "formula", "universe", "screens"),
    *("indices", "parent", "weighting", "schedule", "returns", "forks", "rounding"),
)


class Hours(Table, frozen=True):
    """The hours in which values are published: from `start` to `end` inclusive, in the close's time zone."""

    start: ClockTime
    end: ClockTime

    def __post_init__(self) -> None:
        if dt.time.fromisoformat(self.end) <= dt.time.fromisoformat(self.start):
            raise ValueError("end must be later in the day than start")


class Identifiers(Table, frozen=True, omit_defaults=True):
    """The codes by which data vendors know the index: its ISIN, its RIC and its Bloomberg ticker."""

    isin: str | None = None
    ric: str | None = None
    bloomberg: str | None = None


class Base(Table, frozen=True, kw_only=True):
    """Where the index starts: it has this `level` at the close of `date`.

    If `weights` are given, the index holds them from then until its first rebalance.
    """

    date: dt.date | None = None
    level: Decimal = Decimal(100)
    weights: dict[Asset, Decimal] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.date and self.date.year not in YEARS:
            raise ValueError(f"date must be in the years {YEARS[0]} to {YEARS[-1]}")
        check_positive("level", self.level)
        check_weights(self.weights)


class Rounding(Table, frozen=True, kw_only=True):
    """The number of decimal places to which each quantity is rounded, with halves rounded up.

    Target weights are rounded only if `weights` is given, and then still sum to one.
    """

    units: Places = 18
    cap_factors: Places = 18
    divisor: Places = 18
    prices: Places = 18
    fx: Places = 18
    weights: Places | None = None


class Definition(Table, frozen=True, kw_only=True):
    """The rules of one index.

    An index is one of three things: a basket of stated `units`; a basket that is chosen by a `universe`,
    `screens`, a `weighting` and a `schedule`; or an `underlying` index with one of `volatility_target`,
    `leverage` and `decrement` applied to it. `pricing` says how trades become prices, and `close` says when
    and at which prices each day closes.
    """

    format: Annotated[int, Meta(ge=1)] = FORMAT
    id: IndexId
    name: Annotated[str, Meta(max_length=200)] = ""
    currency: Currency = "USD"
    # By default two places, and more for a level below 1.
    decimals: Annotated[int, Meta(ge=0, le=18)] | None = None
    interval: Duration = "15s"
    intraday: bool = True  # If false, only closes are published.
    hours: Hours | None = None
    identifiers: Identifiers = Identifiers()
    calculation_days: Literal["all", "business", "priced"] = "all"
    calendar: Calendar = Calendar()
    base: Base | None = None

    # A basket of stated units.
    units: dict[Asset, Decimal] = field(default_factory=dict)
    cap_factors: dict[Asset, Decimal] = field(default_factory=dict)
    divisor: Decimal | None = None
    # A basket that is chosen by rules.
    universe: Universe = Universe()
    parent: "Definition | None" = None  # The assets that the parent selects are this index's universe.
    screens: tuple[Screen, ...] = ()
    weighting: Weighting | None = None
    schedule: Schedule | None = None

    # The components that are themselves indices.
    indices: "dict[Asset, Definition]" = field(default_factory=dict)
    formula: Literal["units", "laspeyres"] = "units"
    adjustment: Decimal = ZERO
    # The currency of an asset's daily rows, where they name none.
    currencies: dict[Asset, Currency] = field(default_factory=dict)
    returns: Returns = Returns()
    forks: Literal["ignore", "add", "replace"] = "ignore"
    rounding: Rounding = Rounding()

    underlying: "Definition | None" = None
    volatility_target: VolatilityTarget | None = None
    leverage: Leverage | None = None
    decrement: Decrement | None = None

    pricing: PricingMethod = Ccix()
    close: CloseMethod = VwapClose()
    checks: Checks = Checks()

    def __post_init__(self) -> None:
        check_format("The definition", self.format, FORMAT)
        if not SECOND <= span(self.interval) <= DAY:
            raise ValueError("interval must be between 1s and 24h")
        if self.close.lag and (self.intraday or not self.close.official):
            raise ValueError(
                "close.lag values a day at the prices of an earlier day, so it needs close.method = "
                '"official" and intraday = false'
            )
        if self.calculation_days == "priced":
            self._check_priced_days()
        if self.underlying or self._overlay_keys():
            self._check_overlay()
        elif self.weighting:
            self._check_rules(self.weighting)
        else:
            self._check_units()
        self._check_members()
        check_positive("the absolute value of adjustment", self.adjustment.copy_abs(), or_zero=True)

    @property
    def layers(self) -> "list[Definition]":
        """The definitions from the basket at the bottom, through each overlay, up to this one."""
        return [*self.underlying.layers, self] if self.underlying else [self]

    @property
    def overlay(self) -> OverlayRule | None:
        """The rule that derives this index from its underlying, if it has one."""
        return next((getattr(self, key) for key in self._overlay_keys()), None)

    @property
    def overlay_name(self) -> str:
        """The overlay's key in words, such as "volatility target", for use in a message."""
        return "".join(self._overlay_keys()).replace("_", " ")

    @property
    def overlays(self) -> list[OverlayRule]:
        """The overlay rules of all layers, from the basket upwards."""
        return [overlay for layer in self.layers if (overlay := layer.overlay)]

    @property
    def named_assets(self) -> tuple[str, ...]:
        """The assets of the universe, if the definition lists them by name."""
        weighted = self.weighting.named_assets() if self.weighting else ()
        return weighted or tuple(self.units) or self.universe.assets

    @property
    def lineage(self) -> "list[Definition]":
        """This definition, followed by its parent, that one's parent, and so on."""
        return [self, *self.parent.lineage] if self.parent else [self]

    @property
    def one_unit_each(self) -> bool:
        return self.weighting is not None and self.weighting.one_unit_each

    @property
    def followed_list(self) -> str | None:
        """The list that a price-weighted index without a schedule follows, taking up each
        change on its date.
        """
        return self.universe.list if self.one_unit_each and not self.schedule else None

    @property
    def weights_list(self) -> str | None:
        return self.weighting.weights_list() if self.weighting else None

    def calculates_on(self, day: dt.date) -> bool:
        """Says whether `day` can be a calculation day. With "priced" days any can, as only the data tells."""
        return self.calculation_days != "business" or self.calendar.is_business_day(day)

    def shift(self, day: dt.date, calculation_days: int) -> dt.date:
        """Returns the day that is this many calculation days later, or earlier if the number is negative."""
        if self.calculation_days != "business":
            return day + dt.timedelta(days=calculation_days)
        return self.calendar.shift(day, calculation_days)

    def price_day(self, day: dt.date) -> dt.date:
        """Returns the date of the prices that value `day`, which is `close.lag` calculation days earlier."""
        return self.shift(day, -self.close.lag) if self.close.lag else day

    def earliest_event(self, day: dt.date) -> dt.date:
        """Returns the earliest date of an event that is announced on `day` with the required notice."""
        if self.checks.notice_in == "calculation-days":
            return self.shift(day, self.checks.notice_days)
        return day + dt.timedelta(days=self.checks.notice_days)

    def with_decimals(self) -> "Definition":
        """Returns a copy in which `decimals` is two wherever it was not stated."""
        return replace(
            self,
            decimals=USUAL_DECIMALS if self.decimals is None else self.decimals,
            underlying=self.underlying and self.underlying.with_decimals(),
        )

    def _overlay_keys(self) -> list[str]:
        return [key for key in self.__struct_fields__ if isinstance(getattr(self, key), OverlayRule)]

    def _check_priced_days(self) -> None:
        if not self.layers[0].units:
            raise ValueError(
                'calculation_days = "priced" follows the dates of named price series, so it needs [units]'
            )
        if not self.close.official or self.close.lag:
            raise ValueError(
                'calculation_days = "priced" closes on the days that have a daily row, so it needs '
                'close.method = "official" and no close.lag'
            )

    def _check_overlay(self) -> None:
        keys = self._overlay_keys()
        if not keys:
            first, *others = (f"[{key}]" for key in _possible_overlay_keys())
            raise ValueError(
                f"{first} and underlying go together: give both, "
                f"or a {' or a '.join(others)} over the underlying"
            )
        if not self.underlying:
            raise ValueError(f"[{keys[0]}] and underlying go together: give both")
        if len(keys) > 1:
            raise ValueError(
                f"{' and '.join(keys)} cannot both apply to one index; define an index with one of them, "
                "and make it the underlying of an index with the other"
            )
        self._refuse(BASKET_KEYS, "belongs to the underlying; move it under [underlying]")
        if self.base and self.base.weights:
            raise ValueError("base.weights belongs to the underlying; move it to [underlying.base]")
        for key in ("currency", "calculation_days", "calendar"):
            if getattr(self, key) != getattr(self.underlying, key):
                raise ValueError(f"{key} must be the same as the underlying's; set it under [underlying]")

    def _check_rules(self, weighting: Weighting) -> None:
        self._refuse(
            ("units", "cap_factors", "divisor"),
            "cannot be stated together with [weighting], which calculates it; leave it out",
        )
        if weighting.named_assets():
            self._refuse(
                ("universe", "parent"),
                "cannot be used with fixed weights, which name the assets already; leave it out",
            )
        if self.schedule:
            self.schedule.check(self.calendar)
        weighting.check(self.schedule)
        for screen in (*self.universe.otherwise, *self.screens):
            screen.check(self.schedule)
        if self.parent:
            self._check_parent(self.parent)
        terms = BasketTerms(
            universe=self.universe,
            schedule=self.schedule,
            formula=self.formula,
            reinvest=self.returns.reinvest,
            has_screens=bool(self.screens),
            has_base_weights=bool(self.base and self.base.weights),
            rounds_units=self.rounding.units != Rounding().units,
        )
        weighting.check_basket(terms)

    def _check_parent(self, parent: "Definition") -> None:
        self._refuse(("universe",), "cannot be used with a parent; leave it out, or write universe = false")
        if not parent.weighting or parent.weighting.first_buckets():
            raise ValueError(f"the parent {parent.id} selects no members; it needs screens and a [weighting]")
        if parent.currency != self.currency:
            raise ValueError(
                f"currency must be {parent.currency}, since the parent selects its members in that currency"
            )
        if self.id in (ancestor.id for ancestor in parent.lineage):
            raise ValueError(f'its parent has the id "{self.id}" as well; give each index its own id')

    def _check_units(self) -> None:
        if not self.units:
            raise ValueError("the index holds nothing; give [units], or a [weighting], or an underlying")
        self._refuse(("universe", "parent", "screens", "schedule"), "needs a [weighting] in place of [units]")
        for table in ("units", "cap_factors"):
            for asset, value in getattr(self, table).items():
                check_positive(f"{table}.{asset}", value)
        if strays := self.cap_factors.keys() - self.units.keys():
            raise ValueError(f"cap_factors has {', '.join(sorted(strays))}, which [units] does not list")
        check_positive("divisor", self.divisor)
        if self.base and (self.divisor or self.base.weights):
            raise ValueError("with [units], [base] sets the divisor; leave out divisor and base.weights")

    def _check_members(self) -> None:
        """Checks an index of indices.

        An overlay on one is checked too, since it sets the pricing and close.
        """
        rules = self.layers[0]
        if rules.indices and (self.close.lag or rules.formula == "laspeyres" or rules.parent):
            raise ValueError("an index of indices cannot have a close.lag, a parent or the Laspeyres formula")
        priced_in = self.pricing.currency or self.currency
        for name, member in rules.indices.items():
            key = f"indices.{name}"
            if name not in rules.named_assets and not rules.weights_list:
                raise ValueError(f"{key} is not used; name it in the units, the weights or universe.assets")
            if self.id in member._ids():
                raise ValueError(f'{key} has the id "{self.id}" in it, and an index cannot hold itself')
            if any(
                name in other.layers[0].named_assets for other in rules.indices.values() if not other.indices
            ):
                raise ValueError(f"{key} has the name of an asset that a member holds; give it another name")
            if (own := member.pricing.currency or member.currency) != priced_in:
                raise ValueError(
                    f"{key} is priced in {own} and this index in {priced_in}; give both the same "
                    "pricing.currency"
                )
            if member.close.lag or member.calculation_days == "priced":
                raise ValueError(
                    f'{key} has a close.lag or "priced" days, so its closes do not match this index\'s days; '
                    "give its levels as daily data instead"
                )
            same_days = (member.calculation_days, member.calendar) == (self.calculation_days, self.calendar)
            if self.calculation_days != "all" and not same_days:
                raise ValueError(
                    f'{key} closes on other days than this index; write calculation_days = "all", '
                    "or give both the same calendar"
                )

    def _ids(self) -> set[str]:
        members = self.layers[0].indices.values()
        return {layer.id for layer in self.layers}.union(*(member._ids() for member in members))

    def _refuse(self, keys: tuple[str, ...], why: str) -> None:
        """Raises an error if one of these keys is set to something other than its default."""
        defaults = dict(zip(self.__struct_fields__[::-1], self.__struct_defaults__[::-1], strict=True))
        for key in keys:
            if getattr(self, key) and getattr(self, key) != defaults[key]:
                raise ValueError(f"{key} {why}")


def _possible_overlay_keys() -> list[str]:
    kinds = ((key.name, kind) for key in fields(Definition) for kind in get_args(key.type))
    return [name for name, kind in kinds if isinstance(kind, type) and issubclass(kind, OverlayRule)]
