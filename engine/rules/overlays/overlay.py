"""The base class of overlays, and the interest rates and periods that they calculate with."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal

from msgspec import Struct, field

from engine.basics.decimals import ONE, ZERO
from engine.basics.errors import UnavailableError
from engine.basics.fields import Table, check_fraction
from engine.data.reference import ReferenceData
from engine.rules.rule import DataNeeds, Step


class Funding(Table, frozen=True, kw_only=True, rename={"start": "from"}):
    """An interest rate: the series named `rate` in the rates data, plus a `spread` as a fraction.

    It applies from the date `from` until the date of the next entry in its list.
    """

    rate: str
    spread: Decimal = ZERO
    start: dt.date | None = None

    def __post_init__(self) -> None:
        check_fraction("spread", self.spread.copy_abs(), or_zero=True)


def check_rates(key: str, fundings: Sequence[Funding]) -> None:
    starts = [funding.start or dt.date.min for funding in fundings]
    if starts != sorted(set(starts)):
        raise ValueError(f'each {key} rate after the first needs a "from" later than the one before')


def in_force(fundings: Sequence[Funding], day: dt.date) -> Funding | None:
    return next((f for f in reversed(fundings) if not f.start or f.start <= day), None)


class Memory(Struct, frozen=True, omit_defaults=True):
    """What an overlay carries from one close to the next, besides the underlying's returns."""

    variances: dict[str, Decimal] = field(default_factory=dict)  # The daily variance for each decay factor.
    exposure: Decimal | None = None  # The exposure that is kept until a threshold is passed.


class Period(Struct, frozen=True):
    """The period from an overlay's last close, on `since`, to a moment of `day`. Levels are unrounded."""

    reference: ReferenceData
    since: dt.date
    day: dt.date
    previous_level: Decimal
    exposure: Decimal
    performance: Decimal  # The underlying's return.

    @property
    def days(self) -> int:
        return max(0, (self.day - self.since).days)

    def rate(self, fundings: Sequence[Funding]) -> Decimal:
        """Returns the rate that applies to `day`, as last known at the previous close, plus its spread."""
        funding = in_force(fundings, self.day)
        if not funding or not self.days:
            return ZERO
        series = self.reference.rates.get(funding.rate)
        found = series.last(self.since) if series else None
        if not found:
            raise UnavailableError(
                f"There is no {funding.rate} rate by {self.since}.",
                advice="Load that rate with tickdex load.",
            )
        return found[1] / 100 + funding.spread


class OverlayRule(Step, frozen=True):
    """Calculates a level from the return of another index."""

    @property
    def history(self) -> int:
        """How many daily returns of the underlying are needed to set an exposure."""
        return 0

    @property
    def first_history(self) -> int:
        """How many daily returns of the underlying are needed to start."""
        return self.history

    @property
    def remembers_start(self) -> bool:
        """Whether its later returns depend on the day or the level at which it started."""
        return False

    def rates(self) -> Sequence[Sequence[Funding]]:
        """Returns each list of interest rates that it reads."""
        return ()

    def needs(self) -> DataNeeds:
        names = tuple(funding.rate for fundings in self.rates() for funding in fundings)
        return DataNeeds(rates=names, closes=self.history and self.history + 1)

    def remember(self, log_returns: Sequence[Decimal], memory: Memory) -> Memory:
        """Returns the memory after a close. It is called once at each close, before `exposure`."""
        return memory

    def exposure(self, log_returns: Sequence[Decimal], memory: Memory) -> Decimal:
        """Returns the exposure that is set at a close, given the underlying's returns up to that close."""
        return ONE

    def level(self, period: Period) -> Decimal:
        raise NotImplementedError

    def terms(self, period: Period) -> dict[str, Decimal]:
        """Returns the numbers of the formula that `period` does not hold, to explain a level."""
        raise NotImplementedError
