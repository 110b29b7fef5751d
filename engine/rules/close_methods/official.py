"""The close at official prices."""

from collections.abc import Collection

from engine.rules.close_methods.close_method import CloseRule, CloseSource, ClosingPrices


class OfficialClose(CloseRule, frozen=True, tag="official"):
    """Closes each asset at its official closing price, which is the day's row in the daily data.

    The close waits for those rows for up to `wait`, and then uses the last known prices. With `lag`, each day
    is valued at the prices of that many calculation days before.
    """

    official = True

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        found = {asset: source.official_price(asset) for asset in sorted(assets)}
        prices = {asset: price for asset, price in found.items() if price is not None}
        return ClosingPrices("official closing price", prices)
