"""What a pricing method reads of a market table."""

from functools import cached_property

from engine.basics.decimals import to_decimal
from engine.pricing.market_table import MarketTable
from engine.pricing.price_doubts import DISPUTED
from engine.pricing.raw_trades import RawTrades
from engine.pricing.settings import LivePrice
from engine.pricing.tape import Tape


class TableView:
    """The prices and trades of a table, for a pricing method. It is valid until the table next changes."""

    def __init__(self, table: MarketTable, raw: RawTrades | None = None) -> None:
        self._table, self._raw = table, raw

    @cached_property
    def composites(self) -> dict[str, LivePrice]:
        assets = sorted(zip(self._table.asset_slots, self._table.assets.tolist(), strict=True))
        return {
            name: LivePrice(to_decimal(price), last_trade, doubt, to_decimal(trusted) if doubt else None)
            for name, (price, _, last_trade, trusted, doubt, _) in assets
            if price
        }

    @cached_property
    def disputed(self) -> set[str]:
        return {name for name, price in self.composites.items() if price.doubt == DISPUTED}

    def last_trades(self, asset: str) -> dict[str, tuple[int, float]]:
        """Returns the time and the converted price of each venue's last trade."""
        table, found = self._table, dict[str, tuple[int, float]]()
        own = table.markets_of(table.asset_slots[asset])
        for slot, (time, price) in zip(
            own.tolist(), table.markets[own][["last_time", "price"]].tolist(), strict=True
        ):
            venue = table.market_names[slot].partition(" ")[0]
            if price and time > found.get(venue, (0, 0))[0]:
                found[venue] = time, price
        return found

    def tapes(self, now: int) -> dict[str, Tape]:
        return self._raw.tapes(now) if self._raw else {}

    def raw_sums(self, now: int) -> dict[str, list[float]]:
        return self._raw.sums(now) if self._raw else {}

    def lacks_trades(self, asset: str, size: float, now: int) -> bool:
        return not self._raw or self._raw.lacks_trades(asset, size, now)
