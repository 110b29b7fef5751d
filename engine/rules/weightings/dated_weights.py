"""Weights that a committee or a model gives in a dated file."""

from collections.abc import Sequence

from engine.basics.decimals import ZERO, shares
from engine.basics.errors import UnavailableError
from engine.basics.wording import some_names
from engine.data.records import WEIGHTS_LIST
from engine.rules.limits.limit import Weights
from engine.rules.review import Review
from engine.rules.rule import DataNeeds
from engine.rules.weightings.weighting import WeightingRule, check_weights


class DatedWeights(WeightingRule, frozen=True, tag="given"):
    """Takes the weights from a file of dated weights: the latest ones in `list` by the day of the review.

    The weight of an asset that has left the index permanently goes to its successor. If it has none, or if a
    screen leaves the asset out, the others share its weight pro rata. The review fails if the file names an
    asset without any price, since that is most likely a misspelling.
    """

    gives_universe = True

    list: str = WEIGHTS_LIST

    def needs(self) -> DataNeeds:
        return DataNeeds(lists=(self.list,))

    def weights_list(self) -> str:
        return self.list

    def sizes(self, assets: Sequence[str], review: Review) -> Weights:
        found = review.market.reference.weights(self.list, review.cycle.review)
        if not found:
            raise UnavailableError(
                f'The list "{self.list}" has no weights by {review.cycle.review}. '
                "Load a file with the columns date, asset and weight."
            )
        date, given = found
        try:
            check_weights(given)
        except ValueError as error:
            raise UnavailableError(f'In the list "{self.list}" on {date}, {error}.') from None
        weights = dict.fromkeys(review.current(given), ZERO)
        for asset, weight in sorted(shares(given).items()):
            if successor := review.successor(asset):
                weights[successor] += weight
        day = max(review.day, review.cycle.review)
        if unknown := weights.keys() - review.market.assets(day):
            raise UnavailableError(
                f"The weights of {date} name {some_names(unknown)}, for which there is no price by {day}. "
                "Check the spelling, or load the prices."
            )
        for asset in assets:
            if asset in weights:
                review.remark(asset, f"given a weight of {weights[asset]:.2%} on {date}")
            else:
                review.reasons[asset] = f"given no weight on {date}"
        for asset in review.held - weights.keys() - review.reasons.keys():
            review.reasons[asset] = f"given no weight on {date}"
        kept = set(assets)
        if left_out := {asset for asset in given if review.successor(asset) not in kept}:
            text = f"The weights of {date} name {some_names(left_out)}, which the rules leave out."
            review.warn("left-out", f"{text} The others share that weight.")
        if replaced := {asset for asset in given if review.successor(asset) in kept - {asset}}:
            text = f"The weights of {date} name {some_names(replaced)}, which an event has replaced."
            review.warn(
                "left-out", f"{text} Its successor gets that weight, until an addition event brings it back."
            )
        return {asset: weights[asset] for asset in assets if asset in weights}
