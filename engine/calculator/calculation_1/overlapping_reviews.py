"""In calculation 1 a review treats the held assets as components, even if others have been announced."""

import datetime as dt

from engine.index.basket import Basket


class HeldComponents(Basket):
    """A basket whose reviews ignore a pending rebalance."""

    def components_for(self, review: dt.date) -> frozenset[str]:
        return frozenset(self.units())
