"""Market caps with the result of their checks. Each is checked once, since averages read it many times."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from math import prod

from msgspec import Struct

from engine.basics.decimals import ONE, ZERO
from engine.rules.calendar import DAY
from engine.rules.checks.limits import Checks
from engine.rules.checks.prices import recent_jumps
from engine.rules.checks.supplies import OTHER_UNIT, CalmTest, odd_supply
from engine.rules.checks.suspicion import Suspicion, much_smaller, size
from engine.rules.market_data import MarketData

_ROWS_OF_A_SCALE = 60  # A market cap that rests on the price is doubted for this many rows after a jump.


class CheckedCap(Struct, frozen=True, gc=False):
    """An asset's market cap on one day, in the index currency."""

    given: Decimal | None
    currency: str  # The currency that it was converted from.
    suspicions: tuple[Suspicion, ...] = ()
    plausible: Decimal | None = None  # What it would be without the doubted numbers, if there are any.


class CheckedCaps:
    """Checks market caps and remembers the results, so it may be used only while the data stays the same."""

    def __init__(self, market: MarketData, limits: Checks) -> None:
        self._market, self._limits = market, limits
        self._calm = CalmTest(market, limits)
        self._known: dict[str, dict[dt.date, CheckedCap]] = {}

    def of(self, asset: str, day: dt.date) -> CheckedCap:
        known = self._known.get(asset) or self._known.setdefault(asset, {})
        if (checked := known.get(day)) is None:
            checked = self._check(asset, day)
            if asset not in self._market.closes:  # The index's own closes change from day to day.
                known[day] = checked
        return checked

    def _check(self, asset: str, day: dt.date) -> CheckedCap:
        market, limits = self._market, self._limits
        cap, currency = market.market_cap(asset, day), currency_of(market, asset, day)
        if cap is None or self._calm.passes(asset, day):
            return CheckedCap(cap, currency)
        moves = self._jumps_behind_cap(asset, day)
        odd = odd_supply(market, limits, asset, day)
        if not moves and not odd:
            return CheckedCap(cap, currency)
        plausible = odd[1] * (market.price(asset, day) or ZERO) if odd else cap
        plausible /= combined_factor(market, moves)
        if cap and plausible and moves and size(cap / plausible) <= limits.supply_factor:
            return CheckedCap(cap, currency)  # Price and supply moved against each other, so it is sound.
        return CheckedCap(cap, currency, (*moves, odd[0]) if odd else tuple(moves), plausible)

    def _jumps_behind_cap(self, asset: str, day: dt.date) -> list[Suspicion]:
        """A given market cap rests on an earlier jump of the price only if it jumped too."""
        reference, limits = self._market.reference, self._limits
        caps = reference.market_caps.get(asset)
        moves = recent_jumps(self._market, limits, asset, day, _ROWS_OF_A_SCALE)
        if not (moves and caps and caps.has(day, day)):
            return moves

        def counts(move: Suspicion) -> bool:
            if not reference.prices[asset].has(move.date + DAY, day):
                return True  # It is the jump to the last price.
            if (day - move.date).days > limits.supply_days and size(move.factor) <= OTHER_UNIT:
                return False
            before, after = caps.last(move.date - DAY), caps.last(move.date)
            if not (before and after and before[1] and after[1]):
                return False
            return much_smaller(after[1] / before[1] / move.factor, move.factor)

        return list(filter(counts, moves))


def currency_of(market: MarketData, asset: str, day: dt.date) -> str:
    """Returns the currency of the asset's last price by `day`."""
    if asset not in market.reference.currencies:
        return market.row_currency(asset, day)
    row = market.row(asset, day)
    return market.row_currency(asset, row.date if row else day)


def combined_factor(market: MarketData, suspicions: Iterable[Suspicion]) -> Decimal:
    """Multiplies the factors of unconfirmed suspicions. Two of one date are evidence of the same fault."""
    by_date = {s.date: s.factor for s in suspicions if not market.confirmed(s.asset, s.date)}
    return prod(by_date.values(), start=ONE)
