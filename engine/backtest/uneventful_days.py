"""A backtest's short cut over the days on which nothing happens but prices moving.

It never changes a result, and decides nothing. Levels are estimated in floats, with a bound on the error.
A day is left to `Index` if that bound leaves its rounding open, if anything else is due, or if its rows come
anywhere near to what a check could doubt.
"""

import datetime as dt
from bisect import bisect_left, bisect_right
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from engine.backtest.holdings import EPSILON, Holdings, Position
from engine.basics.decimals import ONE, from_float, in_decimal_context, rounded
from engine.data.doubts import MINOR_WEIGHT, Doubt
from engine.index.basket import RECENT
from engine.index.layers import Layers
from engine.index.level_doubts import carried, lasting_doubt
from engine.index.levels import places
from engine.rules.calendar import DAY
from engine.rules.checks.prices import FROZEN_ROWS
from engine.rules.market_data import Quote


class UneventfulDays:
    """Closes a run of uneventful days at once, and updates the index's own state."""

    def __init__(self, layers: Layers, days: list[dt.date], holdings: Holdings) -> None:
        self._layers, self._days, self._holdings = layers, days, holdings
        self._priced = list(map(layers.definition.price_day, days))
        self._ordinals = np.array([day.toordinal() for day in self._priced], np.int64)
        # Each asset's row in the arrays below, or None if it has prices in another currency.
        self._rows: dict[str, int | None] = {}
        # For each asset and day: its last known price, the date of that, and whether the checks must see it.
        # They are filled when an asset is first held.
        self._prices = np.empty((len(layers.reference.prices), len(days)))
        self._dates = np.empty(self._prices.shape, np.int32)
        self._unusual = np.empty(self._prices.shape, bool)

    @in_decimal_context
    def skip(self, first: int, until: dt.date) -> list[tuple[dt.date, Decimal, tuple[Doubt, ...]]]:
        """Closes the uneventful days from number `first` on. The last day, `until`, is never one of them."""
        layers, state = self._layers, self._layers.state
        if layers.overlays or layers.members.layers or layers.basket.rules.followed_list:
            return []
        if first >= len(self._days) or self._has_open_checks():
            return []
        end = self._next_busy(first, until)
        units = layers.basket.units()
        assets = list(units)
        rows = [row for row in map(self._row, units) if row is not None] if end > first else []
        if len(rows) < len(units):
            return []
        prices, dates = self._prices[rows, first - 1 : end], self._dates[rows, first - 1 : end]
        price_places = layers.basket.rules.rounding.prices
        step = 10.0**-price_places
        for asset, price, (day, next_day) in zip(
            assets, prices[:, 0].tolist(), dates[:, :2].tolist(), strict=True
        ):
            quote = state.quotes[asset]
            if (
                quote.date.toordinal() != day
                or abs(float(quote.price) - price) > step
                or (next_day == day and quote.price != rounded(from_float(price), price_places))
            ):
                return []  # An event has adjusted the price, and no row has followed yet.

        amounts = np.array(
            [float(n) * float(state.cap_factors.get(asset, ONE)) for asset, n in units.items()]
        )
        decimals, adjustment = places(layers.definition, ONE), float(state.adjustment)
        # Below this, the number of decimal places varies.
        least = 1 if layers.definition.decimals is not None else 10**decimals + 1
        scale = 10.0**decimals / float(state.divisor)
        worth = np.einsum("a,ad->d", amounts, prices[:, 1:])
        scaled = (worth - adjustment) * scale
        error = (worth + abs(adjustment)) * (len(units) + 16) * EPSILON
        error += amounts.sum() * step
        certain = (np.abs(scaled % 1 - 0.5) > error * scale) & (scaled > least)
        certain &= ~self._unusual[rows, first:end].any(axis=0)

        ordinals = self._ordinals[first - 1 : end]
        ages = ordinals[1:] - dates[:, 1:]
        held, days = np.nonzero(ages)  # The prices that are carried forward.
        beyond_minor = amounts[held] * prices[held, days + 1] - float(MINOR_WEIGHT) * worth[days]
        overdue = (ages[held, days] > RECENT.days) & (ordinals[days] - dates[held, days + 1] <= RECENT.days)
        certain[days[overdue | (np.abs(beyond_minor) <= 2 * error[days])]] = False
        count = int(np.argmin(np.append(certain, False)))
        if not count:
            return []

        stale: dict[int, list[Doubt]] = {}
        since = dates[held, days + 1].tolist()
        for at, day, date, beyond in zip(
            held.tolist(), days.tolist(), since, beyond_minor.tolist(), strict=True
        ):
            if day < count:
                reason = carried(assets[at], dt.date.fromordinal(date))
                stale.setdefault(day, []).append(Doubt("stale", assets[at], reason, beyond < 0))
        doubts = [tuple(map(lasting_doubt, state.suspicions))] * count
        for day, of_day in stale.items():
            doubts[day] = (*sorted(of_day, key=lambda doubt: doubt.asset), *doubts[day])
        position = Position(dict(units), dict(state.cap_factors), state.divisor)
        self._holdings.add_prices(self._days[first : first + count], position, prices[:, 1 : count + 1].T)
        state.opened, state.closed = self._priced[first + count - 1], self._days[first + count - 1]
        currency = layers.basket.market.currency
        for asset, price, day in zip(
            assets, prices[:, count].tolist(), dates[:, count].tolist(), strict=True
        ):
            date = dt.date.fromordinal(day)
            if date > state.quotes[asset].date and date >= state.ex_dates.get(asset, date):
                state.quotes[asset] = Quote(rounded(from_float(price), price_places), currency, date)
        levels = map(ONE.scaleb(-decimals).__mul__, map(int, np.rint(scaled).tolist()))
        return list(zip(self._days[first : first + count], levels, doubts, strict=False))

    def _has_open_checks(self) -> bool:
        """Says whether the next price may begin or end a doubt, whatever that price is."""
        state = self._layers.state
        waiting = state.unpriced_events or state.rates or any(plan.suspicions for plan in state.plans)
        return bool(waiting) or any(suspicion.lasts == "holds" for suspicion in state.suspicions)

    def _next_busy(self, first: int, until: dt.date) -> int:
        """Returns the number of the next day that has a review, a rebalance or an event, or is the last."""
        layers, days = self._layers, self._days
        end = bisect_right(days, until) - 1
        due = [plan.weighting or plan.rebalance for plan in layers.state.plans] + (
            [layers.cycle.review] if layers.cycle else []
        )
        end = min([end, *(bisect_left(days, day) for day in due)])
        if end > first and (event := layers.reference.next_event(self._priced[first - 1] + DAY)):
            end = min(end, bisect_left(self._priced, event))
        return end

    def _row(self, asset: str) -> int | None:
        if asset not in self._rows:
            market, series = self._layers.basket.market, self._layers.reference.prices.get(asset)
            if not series:
                return None
            named = market.reference.currencies.get(asset, {})
            currencies = set(named.values())
            if not all(map(named.__contains__, series.days)):
                currencies.add(market.currencies.get(asset, market.pricing_currency))
            row = self._rows[asset] = len(self._rows) if currencies == {market.currency} else None
            if row is not None:
                days, values = np.array(series.days), np.array(series.values)
                if np.array_equal(days, self._ordinals):
                    last = np.arange(len(days))
                else:
                    last = np.searchsorted(days, self._ordinals, side="right") - 1
                self._prices[row] = values.take(last)
                self._dates[row] = np.where(last < 0, 0, days.take(last))
                self._unusual[row] = self._to_check(asset, days, values, last)
        return self._rows[asset]

    def _to_check(
        self, asset: str, days: NDArray[np.int64], values: NDArray[np.float64], last: NDArray[np.intp]
    ) -> NDArray[np.bool_]:
        """Marks at least the days on which a check could doubt the asset. `last` is each day's row."""
        definition = self._layers.definition
        # A move that undoes a doubted one is the smallest that counts. It may come by way of a day off.
        limit = float(definition.checks.least_jump) ** (2 / 3) * 0.99
        step = 10.0**-self._layers.basket.rules.rounding.prices
        prices, unusual = values[last], np.zeros(len(last), bool)
        eves = prices[:-1]
        if (np.diff(last) > 1).any():
            eves = values[np.searchsorted(days, self._ordinals[1:] - 1, side="right") - 1]
            unusual[1:] = _far(prices[:-1], eves, limit)
        unusual[1:] |= _far(eves, prices[1:], limit)
        unusual |= prices < 1000 * step  # Rounded prices move by other factors.
        if volumes := self._layers.reference.volumes.get(asset):
            amounts = np.array(volumes.values)
            traded = np.array(volumes.days)[(amounts > 0) & (np.diff(amounts, prepend=0) != 0)]
            repeats = np.flatnonzero(prices == values[last - 1])
            unusual[repeats] |= ~np.isin(days[last[repeats]], traded)
        elif (repeated := prices == values.take(last - 1)).any():
            unusual |= repeated & (prices == values[np.maximum(last - FROZEN_ROWS, 0)])
        if definition.checks.shifted_dates and not definition.calendar.weekends:
            sundays, saturdays = days[days % 7 == 0], days[days % 7 == 6]
            if len(lone := np.setxor1d(sundays, saturdays + 1, assume_unique=True)):
                unusual |= np.isin(self._ordinals - self._ordinals % 7, lone)
        return unusual


def _far(before: NDArray[np.float64], after: NDArray[np.float64], limit: float) -> NDArray[np.bool_]:
    return (after > before * limit) | (before > after * limit)
