"""The close at the VWAP of the raw trades."""

from collections.abc import Collection

from engine.basics.decimals import to_decimal
from engine.rules.close_methods.close_method import CloseRule, CloseSource, ClosingPrices, window_of


class PlainVwapClose(CloseRule, frozen=True, tag="plain-vwap"):
    """Closes each asset at the volume-weighted average price of its trades in the `window`.

    Each trade counts at its own price, and outliers are not left out.
    """

    windowed = raw_trades = True

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        found = {asset: source.tape(asset).vwap() for asset in sorted(assets)}
        prices = {asset: to_decimal(price) for asset, price in found.items() if price}
        return ClosingPrices(f"VWAP of the trades {window_of(source)}", prices)
