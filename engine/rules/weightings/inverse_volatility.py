"""Inverse-volatility weights."""

from decimal import Decimal
from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from engine.basics.decimals import CONTEXT, ZERO, mean
from engine.basics.wording import some_names
from engine.data.records import SPLITS
from engine.rules.limits.limit import Weights
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.weightings.weighting import WeightingRule

_LOGARITHMS = CONTEXT.copy()
_LOGARITHMS.prec = 20  # Logarithms are most of the work, and no price has this many digits.


class InverseVolatility(WeightingRule, frozen=True, kw_only=True, tag="inverse-volatility"):
    """Weights assets in inverse proportion to their volatility in the last `days` calendar days.

    Volatility is the sample standard deviation of daily log returns. Each return runs from one of the asset's
    own closes to the next, in the index currency and adjusted for splits.
    """

    days: Annotated[int, Meta(ge=2, le=3660)]

    def needs(self) -> DataNeeds:
        return DataNeeds(days=self.days + 1)

    def sizes(self, assets: list[str], review: Review) -> Weights:
        market, first, sizes = review.market, review.first_of(self.days + 1), {}
        starts = {asset: quote.date for asset in assets if (quote := market.quote(asset, first))}
        events = market.events(min(starts.values(), default=first), review.day)
        split = {event.asset for event in events if event.kind in SPLITS}
        for asset in assets:
            returns = self._returns(asset, review, has_split=asset in split)
            if len(returns) < 2:
                review.reasons[asset] = f"too few prices in {self.days} days for a volatility"
            elif not (deviation := _deviation(returns)):
                review.reasons[asset] = f"no volatility in {self.days} days"
            else:
                review.remark(asset, f"daily volatility {deviation:.2%} over {len(returns)} returns")
                sizes[asset] = 1 / deviation
        if lacking := set(assets) - sizes.keys():
            text = f"The review of {review.cycle.review} has no volatility for {some_names(lacking)}."
            review.warn("missing-data", text)
        if young := sizes.keys() - starts.keys():
            text = f"The volatility of {some_names(young)} is taken over fewer than {self.days} days."
            review.warn("missing-data", text)
        return sizes

    def _returns(self, asset: str, review: Review, *, has_split: bool) -> list[Decimal]:
        market = review.market
        quotes = (market.quote(asset, day) for day in reversed(review.last_days(self.days + 1)))
        closes = {q.date: market.convert(q.price, q.currency, market.currency, q.date) for q in quotes if q}
        return [
            _LOGARITHMS.ln(after * (market.splits(asset, start, end) if has_split else 1) / before)
            for (start, before), (end, after) in pairwise(closes.items())
        ]


def _deviation(returns: list[Decimal]) -> Decimal:
    centre = mean(returns)
    return (sum(((one - centre) ** 2 for one in returns), ZERO) / (len(returns) - 1)).sqrt()
