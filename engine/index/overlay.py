"""Calculates an overlay from day to day, on unrounded levels."""

import datetime as dt
from decimal import Decimal

from engine.basics.decimals import ZERO, plain
from engine.basics.errors import UnavailableError
from engine.data.reference import ReferenceData
from engine.definition import Definition
from engine.index.state import OverlayState
from engine.rules.overlays.overlay import Period, in_force


class Overlay:
    """Keeps the state of one overlay, and asks its rule for exposures and levels."""

    def __init__(self, definition: Definition, reference: ReferenceData, state: OverlayState) -> None:
        assert definition.overlay
        self.definition = definition
        self.rule = definition.overlay
        self.reference = reference
        self.state = state

    @property
    def ended(self) -> bool:
        return self.state.date is not None and not self.state.level

    @property
    def base_date(self) -> dt.date | None:
        """The day on which it must start as an inner overlay, if its start affects the overlay above it."""
        base = self.definition.base
        return base.date if base and self.rule.remembers_start else None

    def start(self, day: dt.date, underlying: Decimal, level: Decimal) -> None:
        state = self.state
        state.date, state.level, state.underlying = day, level, self._checked(underlying, day)
        state.exposure = self.rule.exposure(state.log_returns, state.memory)

    def level(self, day: dt.date, underlying: Decimal) -> Decimal:
        return self.rule.level(self._period(day, underlying))

    def observe(self, day: dt.date, underlying: Decimal) -> None:
        """Records a close of the underlying. This is also called before the overlay starts."""
        state = self.state
        if state.underlying_close and self._checked(underlying, day):
            state.log_returns.append((underlying / state.underlying_close).ln())
            del state.log_returns[: max(0, len(state.log_returns) - self.rule.history)]
        state.underlying_close = underlying

    def close(self, day: dt.date, underlying: Decimal, level: Decimal) -> None:
        """Closes the day at this level, and sets the next exposure. Call `observe` first."""
        self.state.memory = self.rule.remember(self.state.log_returns, self.state.memory)
        self.start(day, underlying, level)

    def require_rates(self, since: dt.date, day: dt.date) -> None:
        """Raises an error if an interest rate that the level of `day` needs is missing."""
        for fundings in self.rule.rates():
            Period(self.reference, since, day, ZERO, ZERO, ZERO).rate(fundings)

    def rate_dates(self, day: dt.date) -> list[tuple[str, dt.date]]:
        """Returns the name and date of each rate that the close of `day` uses."""
        dates = []
        for funding in filter(None, (in_force(fundings, day) for fundings in self.rule.rates())):
            series = self.reference.rates.get(funding.rate)
            if series and self.state.date and (found := series.last(self.state.date)):
                dates.append((funding.rate, found[0]))
        return list(dict.fromkeys(dates))

    def terms(self, day: dt.date, underlying: Decimal) -> dict[str, str]:
        """Returns all the numbers that the level is calculated from."""
        terms = {
            "previous_level": self.state.level,
            "previous_underlying": self.state.underlying,
            "underlying": underlying,
            "exposure": self.state.exposure,
            **self.rule.terms(self._period(day, underlying)),
        }
        return {name: plain(value) for name, value in terms.items()}

    def _period(self, day: dt.date, underlying: Decimal) -> Period:
        state = self.state
        assert state.date
        if underlying <= 0:
            self.require_rates(state.date, day)  # If a rate is missing too, report that first.
        performance = self._checked(underlying, day) / state.underlying - 1
        return Period(self.reference, state.date, day, state.level, state.exposure, performance)

    @property
    def _underlying_may_end(self) -> bool:
        """Whether the underlying may be at zero.

        That ends an overlay, but in a basket it means bad prices.
        """
        return len(self.definition.overlays) > 1

    def _checked(self, underlying: Decimal, day: dt.date) -> Decimal:
        if underlying <= 0 and not self._underlying_may_end:
            raise UnavailableError(f"The underlying is at {underlying:.2f} on {day}, so it has no return.")
        return underlying
