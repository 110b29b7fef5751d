"""The close at the last price."""

from collections.abc import Collection

from engine.basics.times import format_time
from engine.rules.close_methods.close_method import CloseRule, CloseSource, ClosingPrices


class LastClose(CloseRule, frozen=True, tag="last"):
    """Closes each asset at its live price as it stood at the closing `time`."""

    def prices(self, source: CloseSource, assets: Collection[str]) -> ClosingPrices:
        return ClosingPrices(f"composite at {format_time(source.end)}", source.last_prices())
