"""Works out how much of a basket's weight a suspicion affects."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal

from engine.basics.decimals import ONE, ZERO, shares
from engine.basics.errors import FAILURES
from engine.data.doubts import MINOR_WEIGHT
from engine.index.basket import Basket, Quotes, Weights
from engine.rules.checks.suspicion import Suspicion


def weights_at(basket: Basket, day: dt.date, quotes: Quotes) -> Weights:
    """Returns the components' weights. If they cannot be calculated, each component counts in full."""
    try:
        return shares(basket.worth(day, quotes))
    except FAILURES:  # The level fails in the same way, and says why.
        return dict.fromkeys(basket.units(), ONE)


class SuspicionWeights:
    """Weighs suspicions at one set of weights. An exchange rate affects all assets in its currency."""

    def __init__(self, weights: Weights, quotes: Quotes, suspicions: Iterable[Suspicion]) -> None:
        self._weights, self._quotes = weights, quotes
        # The fraction of each price that is left after all its doubted falls.
        self._fallen: dict[str, Decimal] = {}
        for suspicion in suspicions:
            if suspicion.lasts == "holds" and suspicion.factor < 1:
                self._fallen[suspicion.asset] = self._fallen.get(suspicion.asset, ONE) * suspicion.factor

    def weight(self, suspicion: Suspicion) -> Decimal:
        if suspicion.check not in ("rate", "old-rate"):
            return self._weights.get(suspicion.asset, ZERO)
        currency = suspicion.asset.partition("/")[0]
        return sum(
            (w for asset, w in self._weights.items() if self._quotes[asset].currency == currency), ZERO
        )

    def minor(self, suspicion: Suspicion) -> bool:
        """Says whether the weight is negligible, both at the present price and at the last undoubted one."""
        weight = self.weight(suspicion)
        undoubted = weight / self._fallen.get(suspicion.asset, ONE)
        return weight < MINOR_WEIGHT and undoubted < MINOR_WEIGHT * (1 - weight + undoubted)
