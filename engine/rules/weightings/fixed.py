"""Fixed weights."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta

from engine.basics.decimals import ZERO
from engine.basics.fields import Asset
from engine.rules.limits.limit import Weights
from engine.rules.review import Review
from engine.rules.weightings.weighting import WeightingRule, check_weights


class Fixed(WeightingRule, frozen=True, tag="fixed"):
    """Resets the assets to the stated `weights` at each rebalance. These must add up to 1 or to 100.

    An asset that replaces another takes over its weight.
    """

    gives_universe = True

    weights: Annotated[dict[Asset, Decimal], Meta(min_length=1)]

    def __post_init__(self) -> None:
        check_weights(self.weights)

    def named_assets(self) -> tuple[str, ...]:
        return tuple(self.weights)

    def sizes(self, assets: list[str], review: Review) -> Weights:
        weights = dict.fromkeys(assets, ZERO)
        for asset, weight in self.weights.items():
            if (successor := review.successor(asset)) in weights:
                weights[successor] += weight
        return weights
