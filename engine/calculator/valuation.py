"""Decides which price each component is valued at, and what is in doubt about it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from msgspec.structs import replace

from engine.basics.decimals import CONTEXT, ONE, to_decimal
from engine.basics.errors import UnavailableError
from engine.basics.times import DAY, format_time, span, wall_clock
from engine.data.doubts import MINOR_WEIGHT, Doubt
from engine.index import Index
from engine.pricing.price_doubts import price_doubt
from engine.pricing.settings import LivePrice, Pricing

MINOR_TOTAL = 0.01  # Minor doubts stop being minor once their components together weigh this much.


class Basis(NamedTuple):
    """The prices behind a level. `notes` describes those that are not simply the live price."""

    prices: dict[str, Decimal]
    doubts: list[Doubt]
    notes: dict[str, str]
    trusted: dict[str, Decimal]  # The last undoubted price of each asset that is in doubt.

    @property
    def stale(self) -> list[str]:
        return list(dict.fromkeys(doubt.asset for doubt in self.doubts if doubt.flag == "stale"))


@dataclass(slots=True)
class Valuation:
    """Values one index at one moment. `factors` convert prices, for splits, into the units that it holds."""

    index: Index
    pricing: Pricing
    day: date
    time: int
    live: Mapping[str, LivePrice]
    factors: dict[str, Decimal]
    overrides: dict[str, Decimal]
    official: int  # The time of its last close at official prices.

    def converted(self, asset: str, price: Decimal) -> Decimal:
        if asset not in self.factors:
            return price
        return to_decimal(float(CONTEXT.multiply(price, self.factors[asset])))

    def dealing_prices(self) -> dict[str, Decimal]:
        """Returns the prices at which holdings may be set.

        That leaves out any price from before an ex-date, and an old price of an asset that is not held.
        """
        index = self.index
        held, went_ex = set(index.assets()), index.went_ex(self.day)
        return {
            asset: self.converted(asset, live.price)
            for asset, live in self.live.items()
            if (asset in held or live.last_trade >= self.time - DAY)
            and live.last_trade >= self._valid_since(went_ex.get(asset) or index.priced_since(asset))
        }

    def basis(self) -> Basis:
        """Returns the components' prices. For one that is left out, the index uses its last known price."""
        basis = Basis({}, [], {}, {})
        fresh_since = self.time - span(self.pricing.stale_after)
        for asset in self.index.assets():
            live = self.live.get(asset)
            if asset in self.overrides:
                basis.prices[asset], basis.notes[asset] = self.overrides[asset], "override by an operator"
                basis.doubts.append(Doubt("override", asset, f"An operator has set the price of {asset}."))
            elif live and live.last_trade >= self._valid_since(self.index.priced_since(asset)):
                basis.prices[asset] = self.converted(asset, live.price)
                if live.last_trade < fresh_since:
                    since = f"since {format_time(live.last_trade)}" if live.last_trade else "yet"
                    basis.doubts.append(
                        Doubt(
                            "stale",
                            asset,
                            f"No market that counts in the price of {asset} has traded {since}.",
                        )
                    )
                if live.doubt:
                    basis.doubts.append(price_doubt(asset, live.doubt))
                    basis.trusted[asset] = self.converted(asset, live.trusted or live.price)
            else:
                basis.notes[asset] = "last known closing price"
                basis.doubts.append(
                    Doubt("stale", asset, f"{asset} has not traded since its last closing price.")
                )
        return basis

    def weighed(self, basis: Basis) -> list[Doubt]:
        """Returns the basis's doubts, marked minor if their weight is negligible now and
        was when undoubted.
        """
        if not basis.doubts or len(self.index.assets()) == 1:
            return basis.doubts
        doubted = {doubt.asset for doubt in basis.doubts if doubt.flag != "override"}
        sound = {asset: price for asset, price in basis.prices.items() if asset not in doubted}
        try:
            # A wrong price may be what makes the weight small, so the last closing price is tried too.
            views = [
                self.index.weights(self.day, p) for p in (basis.prices, basis.prices | basis.trusted, sound)
            ]
        except UnavailableError:
            return basis.doubts
        # A component without any price, such as a new spin-off, has a weight of zero and is not minor.
        weights = {asset: max(view.get(asset, ONE) for view in views) for asset in doubted}
        minor = {asset for asset, weight in weights.items() if 0 < weight < MINOR_WEIGHT}
        if math.fsum(float(weights[asset]) for asset in minor) >= MINOR_TOTAL:
            return basis.doubts
        return [replace(doubt, minor=True) if doubt.asset in minor else doubt for doubt in basis.doubts]

    def _valid_since(self, ex_date: date | None) -> int:
        """Returns the time from which trades may price an asset.

        Trades from before an event would misprice the new units, and an official close outranks earlier
        trades.
        """
        if not ex_date:
            return self.official
        return max(wall_clock(ex_date, "00:00", self.index.definition.close.zone), self.official)
