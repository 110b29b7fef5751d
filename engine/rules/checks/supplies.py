"""Finds supplies and market caps that are out of line with earlier days, or not adjusted for a split."""

import datetime as dt
from bisect import bisect_left, bisect_right
from decimal import Decimal
from math import inf
from statistics import median

from engine.basics.decimals import ZERO, from_float
from engine.data.records import SPLITS
from engine.data.reference import Series
from engine.rules.calendar import DAY
from engine.rules.checks.limits import Checks
from engine.rules.checks.suspicion import Suspicion, much_smaller, shown, size
from engine.rules.market_data import MarketData

# For this long a supply is compared with the one before a split. Later, buybacks may have undone a small
# split.
_SPLIT_REMEMBERED = 190 * DAY
# The median soon follows a change of unit, so a step of this factor is remembered as long as a split is.
OTHER_UNIT, _FIRST_ROWS = 8, 5


def odd_supply(
    market: MarketData, limits: Checks, asset: str, day: dt.date, *, stated: bool = False
) -> tuple[Suspicion, Decimal] | None:
    """Checks the row behind the market cap of `day` or, with `stated`, the stated supply.

    Returns the suspicion together with the supply that was to be expected, or None if all is well.
    """
    source = _source(market, asset, day, stated)
    if not source:
        return None
    rows, at, implied = source
    date = dt.date.fromordinal(rows.days[at])
    first = bisect_left(rows.days, rows.days[at] - limits.supply_days)
    events = market.events_of(asset, date - _SPLIT_REMEMBERED, date)
    split = next((event for event in reversed(events) if event.kind in SPLITS), None)
    steps = _steps(rows, at)
    if not split and not steps and first < at and _steady(market, limits, asset, rows, first, at, implied):
        return None

    def supply(row: int) -> Decimal:
        """Returns the supply of a row, adjusted for splits up to `date`."""
        dated, amount = dt.date.fromordinal(rows.days[row]), from_float(rows.values[row])
        if not implied:
            return amount * market.splits(asset, dated, date)
        quote = market.quote(asset, dated)
        if not quote:
            return ZERO
        worth = market.convert(amount, market.row_currency(asset, dated), quote.currency, dated)
        return worth / quote.price * market.splits(asset, quote.date, date)

    def last_before(row: int) -> Decimal:
        return next(filter(None, map(supply, range(row - 1, -1, -1))), ZERO)

    known = list(filter(None, map(supply, range(first, at))))
    now, usual = supply(at), median(known) if known else last_before(first)
    if not rows.values[at]:
        reason = f"The {'market cap' if implied else 'supply'} of {asset} on {date} is 0."
        return Suspicion("supply", asset, date, reason), usual
    if not now or not usual:
        return None
    what = (
        f"The supply of {asset} on {date}{', calculated as market cap over price,' if implied else ''} is "
        f"{shown(now)}"
    )
    if split and (expected := last_before(bisect_left(rows.days, split.date.toordinal()))):
        factor = market.splits(asset, split.date - DAY, split.date)
        if size(factor) > 1 + limits.event_move and much_smaller(now * factor / expected, factor):
            reason = (
                f"{what}, about the same as before its {split.kind.replace('_', ' ')} of {split.date}, "
                f"which should have made it {shown(expected)}."
            )
            return Suspicion("supply", asset, date, reason, now / expected), expected
        if size(now / expected) <= limits.supply_factor and size(now / usual) > limits.supply_factor:
            return None  # The supply has caught up with the split.
    for step in steps:
        was, became, stepped = supply(step - 1), supply(step), dt.date.fromordinal(rows.days[step])
        if step < at and was and became and min(size(became / was), size(now / was)) > OTHER_UNIT:
            reason = f"The supply of {asset} went from {shown(was)} to {shown(became)} on {stepped}."
            return Suspicion("supply", asset, stepped, reason, became / was), now * was / became
    if size(now / usual) <= limits.supply_factor:
        return None
    earlier = f"a median of {shown(usual)} in the {limits.supply_days} days" if known else shown(usual)
    return Suspicion("supply", asset, date, f"{what}, against {earlier} before.", now / usual), usual


class CalmTest:
    """Quickly rules out an odd price or supply behind a market cap, as it can for nearly all."""

    def __init__(self, market: MarketData, limits: Checks) -> None:
        self._reference, self._days = market.reference, limits.supply_days
        self._price_limit = 0.999 * float(limits.least_jump)
        self._joint_limit = 0.999 * float(min(limits.supply_factor, limits.price_factor))

    def passes(self, asset: str, day: dt.date) -> bool:
        """Says whether the asset's last days were calm. If not, a full check is needed."""
        reference, ordinal = self._reference, day.toordinal()
        named = reference.currencies.get(asset)
        if reference.has_events(asset) or (named and named.get(ordinal) != named.get(ordinal - 1)):
            return False
        prices, caps = reference.prices.get(asset), reference.market_caps.get(asset)
        if not prices or not caps:
            return False
        price_range = _range(prices, ordinal, self._days)
        return (
            price_range < self._price_limit
            and price_range * _range(caps, ordinal, self._days) < self._joint_limit
            and not _steps(caps, bisect_right(caps.days, ordinal) - 1)
        )


def _range(series: Series, day: int, days_before: int) -> float:
    """Returns the largest value of these days over the smallest, or infinity if a day has no row."""
    end = bisect_right(series.days, day)
    first = end - days_before - 1
    if first < 0 or series.days[first] != day - days_before:
        return inf
    values = sorted(series.values[first:end])
    return values[-1] / values[0] if values[0] else inf


def _steps(rows: Series, at: int) -> list[int]:
    """Returns the rows, latest first, at which the amount may have changed its unit and not changed back."""
    first = bisect_left(rows.days, rows.days[at] - _SPLIT_REMEMBERED.days)
    values, now = rows.values, rows.values[at]
    began = median(values[first : min(first + _FIRST_ROWS, at + 1)])
    if now * 2 < began * OTHER_UNIT and began * 2 < now * OTHER_UNIT:
        return []
    return [
        row
        for row in reversed(rows.leaps(OTHER_UNIT, first, at + 1))
        if values[row] and values[row - 1] and (values[row] > values[row - 1]) == (now > began)
    ]


def _source(market: MarketData, asset: str, day: dt.date, stated: bool) -> tuple[Series, int, bool] | None:
    """Returns the series and row that `MarketData.market_cap` reads, and whether it holds market caps."""
    caps, supplies = market.reference.market_caps.get(asset), market.reference.supplies.get(asset)
    cap = bisect_right(caps.days, day.toordinal()) - 1 if caps and not stated else -1
    given = bisect_right(supplies.days, day.toordinal()) - 1 if supplies else -1
    if supplies and given >= 0:
        newer = (
            caps and cap >= 0 and (caps.days[cap] == day.toordinal() or caps.days[cap] > supplies.days[given])
        )
        if not newer:
            return supplies, given, False
    return (caps, cap, True) if caps and cap >= 0 else None


def _steady(
    market: MarketData, limits: Checks, asset: str, rows: Series, first: int, at: int, implied: bool
) -> bool:
    """Quickly shows that these rows are all within the limit of each other, as nearly all rows are."""
    amounts = rows.values[first : at + 1]
    if implied:
        prices = market.reference.prices.get(asset)
        start = bisect_left(prices.days, rows.days[first]) if prices else 0
        if not prices or prices.days[start : start + len(amounts)] != rows.days[first : at + 1]:
            return False
        supplies = list(map(float.__truediv__, amounts, prices.values[start : start + len(amounts)]))
        return max(supplies) < min(supplies) * float(limits.supply_factor) * 0.999
    return max(amounts) < min(amounts) * float(limits.supply_factor) * 0.999
