"""The screen for assets that are priced regularly."""

from engine.basics.fields import Days
from engine.rules.review import Review
from engine.rules.screens.screen import Failures, Filter


class Priced(Filter, frozen=True, kw_only=True, tag="priced"):
    """Keeps the assets whose last price is at most `within` days older than the newest price of any of them.

    Since assets are compared with each other, an outage of the data provider does not empty the index.
    """

    within: Days = 7

    def failures(self, assets: list[str], review: Review) -> Failures:
        dates = {asset: quote.date for asset in assets if (quote := review.market.quote(asset, review.day))}
        newest = max(dates.values(), default=review.day)
        for asset, date in dates.items():
            if (newest - date).days > self.within:
                yield asset, f"no price since {date}"
