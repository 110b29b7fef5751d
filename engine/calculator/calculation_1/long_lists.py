"""Calculation 1 names every asset that lacks a price, so its complaint changes when any of them gets one."""

from collections.abc import Iterable

from engine.index.basket import Basket


class BasketListingAll(Basket):
    """A basket that never shortens a list of assets in an error."""

    def listed(self, assets: Iterable[str]) -> str:
        return ", ".join(sorted(assets))
