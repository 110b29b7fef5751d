"""The base class of measures. A measure gives each asset one number from the data that a review may see."""

from collections.abc import Sequence
from decimal import Decimal

from engine.basics.fields import Days
from engine.basics.wording import some_names
from engine.rules.review import NO_MARKET_CAP, Review
from engine.rules.rule import Step

Values = dict[str, Decimal]
NO_VOLUME = "no volume data"


class MeasureRule(Step, frozen=True, tag_field="measure"):
    """One of several measures, chosen by `measure = "..."`. Amounts of money are in the index currency."""

    @property
    def name(self) -> str:
        """The measure's name, as it appears in the reasons of a review."""
        raise NotImplementedError

    def of(self, asset: str, review: Review) -> Decimal | str:
        """Returns the asset's value, or else the reason why it has none."""
        raise NotImplementedError

    def shown(self, value: Decimal) -> str:
        return f"{value:,.0f}"

    def values(self, assets: Sequence[str], review: Review) -> Values:
        """Returns the values of the assets that have one, and tells the review why the others have none."""
        values, lacking = {}, set()
        for asset in assets:
            value = self.of(asset, review)
            if isinstance(value, Decimal):
                values[asset] = value
                continue
            review.reasons[asset] = value
            if asset in review.held and value != NO_MARKET_CAP:  # The review itself warns of that case.
                lacking.add(asset)
        if lacking:
            text = f"The review of {review.cycle.review} has no {self.name} for {some_names(lacking)}."
            review.warn("missing-data", text)
        return values


class WindowMeasure(MeasureRule, frozen=True):
    """A measure over the last `days` calendar days, ending on the day whose data the review reads."""

    days: Days

    def values(self, assets: Sequence[str], review: Review) -> Values:
        values = super().values(assets, review)
        if values and min(map(review.market.first_day, values)) > review.first_of(self.days):
            text = f"The data is too short for the {self.name}, so that is taken over the days available."
            review.warn_once("missing-data", text)
        return values
