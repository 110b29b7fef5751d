"""The close at a time-weighted average price."""

from collections.abc import Collection

from engine.rules.close_methods.close_method import CloseRule, CloseSource, ClosingPrices, window_of


class TwapClose(CloseRule, frozen=True, tag="twap"):
    """Closes each asset at a time-weighted average price over the `window`.

    That is the mean of its live price at each publishing interval after the window's start, up to the close.
    """

    windowed = sampled = True

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        return ClosingPrices(f"TWAP of the live price {window_of(source)}", source.twaps())
