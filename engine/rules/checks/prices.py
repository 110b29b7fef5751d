"""Finds daily prices that jump, or that stand still without volume."""

import datetime as dt
from bisect import bisect_right
from decimal import Decimal
from itertools import pairwise

from engine.data.reference import Series
from engine.rules.checks.events import distributions, move_with, usual_move
from engine.rules.checks.limits import LEAST_SPLIT, Checks
from engine.rules.checks.suspicion import Suspicion, much_smaller, shown, size, undoes
from engine.rules.market_data import MarketData, Quote

# A usually calm price that lands this close to a half or a third has more likely split than crashed.
_SPLIT_TERMS, _NEAR, _CALM = (2, 3), Decimal("1.04"), 0.02
# Without volumes, a price counts as frozen if it repeats for a few rows after moving in each of many.
FROZEN_ROWS, _MOVING_ROWS = 5, 20
_FEW_ROWS = 40  # Looking at this many rows is quicker than finding the leaps of a whole series.
_COPIED_ROWS = 2  # Sources fill a single missing day with the row before, as the index itself would.


def jumped(
    market: MarketData, limits: Checks, asset: str, old: Quote, new: Quote, move: Decimal
) -> Suspicion | None:
    """Checks the step from `old` to `new`. `move` is the part of it that events leave unexplained."""
    why = f"a {'rise' if move > 1 else 'fall'} by a factor of {size(move):,.1f} that no event explains."
    relabelled = old.currency != new.currency and much_smaller(new.price / old.price, move)
    if relabelled and size(move) > 1 + limits.event_move:
        why = f"about the same number, but its currency changed from {old.currency} to {new.currency}."
    elif size(move) <= limits.price_factor:
        if not (limits.missing_splits and _like_a_split(market, asset, old, new, move)):
            return None
        why += " It looks like a split."
    reason = f"The price of {asset} went from {shown(old.price)} to {shown(new.price)} on {new.date}: {why}"
    return Suspicion("price", asset, new.date, reason, move)


def jumps(
    market: MarketData, limits: Checks, asset: str, after: dt.date, until: dt.date, *, undone: bool = False
) -> list[Suspicion]:
    """Returns the jumps between the rows known on two days.

    A jump that a later row undoes is included only with `undone`.
    """
    series = market.reference.prices.get(asset)
    if not series:
        return []
    first = max(0, bisect_right(series.days, after.toordinal()) - 1)
    return _jumps(market, limits, asset, first, bisect_right(series.days, until.toordinal()), undone)


def recent_jumps(market: MarketData, limits: Checks, asset: str, day: dt.date, rows: int) -> list[Suspicion]:
    """Returns the jumps in the last `rows` rows by `day`. A return from a wrong row is no jump."""
    series = market.reference.prices.get(asset)
    if not series:
        return []
    end = bisect_right(series.days, day.toordinal())
    found = _jumps(market, limits, asset, max(0, end - 2 * rows - 1), end)
    return found and [jump for jump in found if jump.date.toordinal() >= series.days[max(0, end - rows)]]


def still_since(
    market: MarketData, limits: Checks, asset: str, day: dt.date
) -> tuple[dt.date, dt.date] | None:
    """If the price stands still, returns the date of its last trading and the date it became stale."""
    prices, volumes = market.reference.prices.get(asset), market.reference.volumes.get(asset)
    if not prices or not limits.still_rows:
        return None
    days, values, rows = prices.days, prices.values, limits.still_rows
    last = at = bisect_right(days, day.toordinal()) - 1
    while at > 0 and values[at] == values[at - 1]:
        if volumes and not (_no_volume(volumes, days[at]) or _copied(volumes, days[at])):
            break
        at -= 1
    if last == at:
        return None
    if not volumes:
        if at < _MOVING_ROWS or any(a == b for a, b in pairwise(values[at - _MOVING_ROWS : at + 1])):
            return None
        rows = max(rows, FROZEN_ROWS)
    elif not _no_volume(volumes, days[at + 1]):
        rows = max(rows, _COPIED_ROWS)
    return (
        (dt.date.fromordinal(days[at]), dt.date.fromordinal(days[at + rows])) if last - at >= rows else None
    )


def _like_a_split(market: MarketData, asset: str, old: Quote, new: Quote, move: Decimal) -> bool:
    """Says whether a move looks like a split: the stated supply moved against it, or its size is typical."""
    if size(move) <= LEAST_SPLIT:
        return False
    before, after = market.stated_supply(asset, old.date), market.stated_supply(asset, new.date)
    if before and after and before[1] and after[1]:
        issued = after[1] / before[1] / market.splits(asset, before[0], after[0])
        if much_smaller(issued * move, move):
            return True
    if all(size(size(move) / terms) > _NEAR for terms in _SPLIT_TERMS):
        return False
    return 0 < (usual_move(market, asset, new.date) or 0) < _CALM


def _no_volume(volumes: Series, day: int) -> bool:
    """Says whether the day's volume is zero, or is blank although the source gave volumes before."""
    at = bisect_right(volumes.days, day) - 1
    return at >= 0 and (volumes.days[at] < day or not volumes.values[at])


def _copied(volumes: Series, day: int) -> bool:
    """Says whether the day's volume repeats the previous row's, in a source whose volumes vary."""
    values, at = volumes.values, bisect_right(volumes.days, day) - 1
    return at > 0 and values[at] == values[at - 1] != values[0]


def _jumps(
    market: MarketData, limits: Checks, asset: str, first: int, end: int, undone: bool = False
) -> list[Suspicion]:
    series = market.reference.prices[asset]
    values, least = series.values, float(limits.least_jump) * 0.999
    named = market.reference.currencies.get(asset)
    relabelled = named and len(set(map(named.get, series.days[first:end]))) > 1
    prices = values[first:end]
    if not relabelled and end - first < _FEW_ROWS and (not prices or max(prices) < min(prices) * least):
        return []
    # The smallest move that matters is one that undoes the smallest jump.
    rows = range(first + 1, end) if relabelled else series.leaps(least ** (2 / 3), first, end)
    found: list[Suspicion] = []
    for at in rows:
        if not (found or relabelled) and 1 / least < values[at] / values[at - 1] < least:
            continue
        old, new = (market.row(asset, dt.date.fromordinal(series.days[row])) for row in (at - 1, at))
        assert old and new
        raw = move_with(market, (), old, new)
        if raw and found and not undone and undoes(raw, found[-1].factor, limits.price_factor):
            found.pop()
        elif raw and (size(raw) > limits.least_jump or old.currency != new.currency):
            move = move_with(market, distributions(market, asset, old.date, new.date), old, new)
            if move and (jump := jumped(market, limits, asset, old, new, move)):
                found.append(jump)
    return found
