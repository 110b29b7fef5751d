"""The lead that a newcomer needs to displace a component."""

from decimal import Decimal
from functools import cache

from msgspec.structs import replace

from engine.basics.decimals import percent
from engine.basics.fields import Days, Table, check_fraction
from engine.rules.measures.measure import MeasureRule
from engine.rules.review import Review
from engine.rules.rule import DataNeeds


class Lead(Table, frozen=True, kw_only=True):
    """Lets a newcomer displace a component only if it is clearly larger.

    It must be at least `margin` (a fraction) above the component on each of the last `days` calendar days.
    """

    margin: Decimal
    days: Days = 1

    def __post_init__(self) -> None:
        check_fraction("margin", self.margin, or_zero=True)

    def needs_of(self, by: MeasureRule) -> DataNeeds:
        return replace(by.needs(), days=by.needs().days + self.days)

    def fill(self, placed: dict[str, str], count: int, by: MeasureRule, review: Review) -> list[str]:
        """Gives empty places to the best newcomers.

        Each further newcomer challenges the lowest components.
        """
        order = list(placed)
        entering = [asset for asset in order[:count] if asset not in review.held]
        defending = [asset for asset in order[count:] if asset in review.held]
        empty = max(0, len(entering) - len(defending))
        defending = defending[: len(entering)]  # There may be more components than places.
        days = [review.aside(day=day) for day in review.last_days(self.days)]

        @cache
        def history(asset: str) -> list[Decimal | str]:
            return [by.of(asset, day) for day in days]

        outside = dict.fromkeys(order[count:], f"outside the largest {count}")
        lead = f"{percent(self.margin)} above it" + (
            f" for {self.days} days in a row" if self.days > 1 else ""
        )
        for newcomer in entering[empty:]:
            beaten = next(
                (a for a in reversed(defending) if self._leads(history(newcomer), history(a))), None
            )
            if beaten:
                defending.remove(beaten)
                outside[beaten] = f"displaced by {newcomer}, which has been {lead}"
            else:
                outside[newcomer] = f"but to displace a component it must have been {lead}"
        for asset, place in placed.items():
            if asset in defending:
                review.remark(asset, f"{place}, and kept since no remaining newcomer has been {lead}")
                del outside[asset]
            elif asset in outside:
                review.reasons[asset] = f"{place}, {outside[asset]}"
            else:
                review.remark(asset, place)
        return sorted(placed.keys() - outside.keys())

    def _leads(self, newcomer: list[Decimal | str], component: list[Decimal | str]) -> bool:
        return all(
            isinstance(new, Decimal) and (isinstance(old, str) or new >= (1 + self.margin) * old)
            for new, old in zip(newcomer, component, strict=True)
        )
