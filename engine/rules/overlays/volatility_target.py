"""The volatility target: a varying exposure to another index, funded at a rate, less fees."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta

from engine.basics.decimals import ZERO
from engine.basics.fields import check_fraction, check_positive
from engine.rules.overlays.overlay import Funding, Memory, OverlayRule, Period, check_rates

Window = Annotated[int, Meta(ge=1, le=1000)]
_USUAL_WINDOWS, _USUAL_OPENING = (20, 60), 60


class VolatilityTarget(OverlayRule, frozen=True, kw_only=True):
    """Varies the exposure to the underlying at each close, aiming at a `target` volatility a year.

    The exposure is `target` divided by the realised volatility of `lag` calculation days before, and at most
    `max_exposure`. Both are fractions. That volatility is the highest over the `windows` of daily returns or,
    with `decays`, over exponentially weighted variances that start from `opening_window` returns. With a
    `threshold`, the exposure changes only when it is further off than that.

    For an excess return, `funding` is charged on the exposure. For a total return, the part that is not
    invested earns the `cash` rate, and an exposure above 100% costs it. `fee` and `cost` are fractions a
    year.
    """

    target: Decimal
    max_exposure: Decimal = Decimal(1)
    windows: Annotated[tuple[Window, ...], Meta(min_length=1)] = _USUAL_WINDOWS
    days_a_year: Annotated[int, Meta(ge=1, le=366)] = 252
    lag: Annotated[int, Meta(ge=0, le=10)] = 1
    funding: tuple[Funding, ...] = ()
    fee: Decimal = ZERO
    cost: Decimal = ZERO
    day_count: Literal[360, 365] = 360
    cash: tuple[Funding, ...] = ()
    decays: tuple[Decimal, ...] = ()
    opening_window: Window = _USUAL_OPENING
    threshold: Decimal | None = None
    threshold_type: Literal["relative", "absolute"] = "relative"

    def __post_init__(self) -> None:
        check_positive("target", self.target)
        if self.target > 3:
            raise ValueError(f"target is a fraction, so {self.target} is too large; write 0.4 for 40%")
        check_positive("max_exposure", self.max_exposure)
        if self.max_exposure > 10:
            raise ValueError(f"max_exposure is a fraction, so {self.max_exposure} is too large; 1 is 100%")
        check_fraction("fee", self.fee, or_zero=True)
        check_fraction("cost", self.cost, or_zero=True)
        check_rates("funding", self.funding)
        check_rates("cash", self.cash)
        if self.funding and self.cash:
            raise ValueError("give funding for an excess return or cash for a total return, not both")
        if not all(decay.is_finite() and 0 < decay < 1 for decay in self.decays):
            raise ValueError("each of decays must be above 0 and below 1, such as 0.94")
        if self.decays and self.windows != _USUAL_WINDOWS:
            raise ValueError("give windows or decays, not both; decays start from an opening_window")
        if not self.decays and self.opening_window != _USUAL_OPENING:
            raise ValueError("opening_window applies only to decays; give decays, or leave it out")
        if self.threshold is not None:
            check_fraction("threshold", self.threshold)
        elif self.threshold_type != "relative":
            raise ValueError("threshold_type needs a threshold")

    @property
    def history(self) -> int:
        return self._window + self.lag

    @property
    def first_history(self) -> int:
        """On the very first day one return may be missing, which shortens the lag by a day."""
        return self.history - min(self.lag, 1)

    @property
    def remembers_start(self) -> bool:
        return bool(self.decays or self.threshold)

    def rates(self) -> Sequence[Sequence[Funding]]:
        return self.funding, self.cash

    def remember(self, log_returns: Sequence[Decimal], memory: Memory) -> Memory:
        returns, variances = self._lagged(log_returns), {}
        for decay in self.decays:
            if (before := memory.variances.get(str(decay))) is None:
                variances[str(decay)] = self._opening_variance(returns, decay)
            else:
                variances[str(decay)] = decay * before + (1 - decay) * returns[-1] ** 2
        held = self.exposure(log_returns, Memory(variances, memory.exposure)) if self.threshold else None
        return Memory(variances, held)

    def volatility(self, log_returns: Sequence[Decimal], memory: Memory) -> Decimal:
        """Returns the highest annual volatility over the windows, or over the decays."""
        if self.decays:
            known = memory.variances
            variances = (known.get(str(d)) or self._opening_variance(log_returns, d) for d in self.decays)
            return (self.days_a_year * max(variances)).sqrt()
        squares = [value * value for value in log_returns]
        return max(self.days_a_year * sum(squares[-days:], ZERO) / days for days in self.windows).sqrt()

    def exposure(self, log_returns: Sequence[Decimal], memory: Memory) -> Decimal:
        volatility = self.volatility(self._lagged(log_returns), memory)
        if not volatility:
            return self.max_exposure
        wanted, held = self.target / volatility, memory.exposure
        if self.threshold and held is not None:
            off = 1 - held / wanted if self.threshold_type == "relative" else wanted - held
            wanted = wanted if abs(off) > self.threshold else held
        return min(self.max_exposure, wanted)

    def level(self, period: Period) -> Decimal:
        years = Decimal(period.days) / self.day_count
        excess = period.performance - period.rate(self.funding) * years
        growth = 1 + period.exposure * excess - (self.fee + self.cost) * years
        if self.cash:
            growth += (1 - period.exposure) * period.rate(self.cash) * years
        return period.previous_level * max(ZERO, growth)

    def terms(self, period: Period) -> dict[str, Decimal]:
        return {
            "rate": period.rate(self.funding),
            **({"cash_rate": period.rate(self.cash)} if self.cash else {}),
            "fees": self.fee + self.cost,
            "days": Decimal(period.days),
            "day_count": Decimal(self.day_count),
        }

    @property
    def _window(self) -> int:
        return self.opening_window if self.decays else max(self.windows)

    def _lagged(self, log_returns: Sequence[Decimal]) -> Sequence[Decimal]:
        return log_returns[: max(len(log_returns) - self.lag, self._window)]

    def _opening_variance(self, log_returns: Sequence[Decimal], decay: Decimal) -> Decimal:
        total = weights = ZERO
        for value in log_returns[-self.opening_window :]:
            total, weights = decay * total + value * value, decay * weights + 1
        return total / weights
