"""The close at a VWAP."""

from collections.abc import Collection

from engine.rules.close_methods.close_method import CloseRule, CloseSource, ClosingPrices, window_of


class VwapClose(CloseRule, frozen=True, tag="vwap"):
    """Closes each asset at the volume-weighted average of its composite price over the `window`.

    Each trade counts with its size, at the composite price just after it. So an outlier's price is left out.
    """

    windowed = True

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        return ClosingPrices(f"VWAP of the composite {window_of(source)}", source.vwaps())
