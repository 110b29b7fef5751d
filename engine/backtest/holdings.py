"""What a backtest held at each close, in a form that is cheap to record and to write out.

Weights are whole numbers, out of `WHOLE_WEIGHT`. They have the digits of the published compositions.
"""

import datetime as dt
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.basics.decimals import CONTEXT, ONE, from_float, in_decimal_context, rounded, rounded_shares
from engine.index.basket import WEIGHT_PLACES

WHOLE_WEIGHT = 10**WEIGHT_PLACES
EPSILON = 2.0**-52


class Position(NamedTuple):
    """The holdings that make a close, apart from the prices."""

    units: dict[str, Decimal]
    cap_factors: dict[str, Decimal]
    divisor: Decimal


@dataclass
class HoldingPeriod:
    """Closes in a row at which the index had the same position."""

    position: Position
    price_places: int
    dates: list[dt.date] = field(default_factory=list)
    # For each run of days, either the weights, or the prices from which they are worked out on request.
    _runs: list[NDArray[np.int64] | NDArray[np.float64]] = field(default_factory=list)

    @cached_property
    def assets(self) -> list[str]:
        return sorted(self.position.units)

    def units(self) -> list[Decimal]:
        """Returns the units of each of `assets`, multiplied by its cap factor."""
        units, factors, _ = self.position
        return [CONTEXT.multiply(units[a], factors.get(a, ONE)).normalize(CONTEXT) for a in self.assets]

    @in_decimal_context
    def add_close(self, date: dt.date, worth: Mapping[str, Decimal]) -> None:
        self.dates.append(date)
        self._runs.append(np.array([self._exact_weights(worth)], np.int64))

    def add_prices(self, dates: Sequence[dt.date], prices: NDArray[np.float64]) -> None:
        """`prices` has a row for each date, and a column for each asset in the order of the units."""
        self.dates += dates
        self._runs.append(prices)

    @cached_property
    @in_decimal_context
    def weights(self) -> NDArray[np.int64]:
        """The weights, with a row for each of `dates` and a column for each of `assets`."""
        return np.concatenate(
            [self._weights_at(run) if run.dtype == np.float64 else run for run in self._runs],  # type: ignore[arg-type]
            dtype=np.int64,
        )

    def _exact_weights(self, worth: Mapping[str, Decimal]) -> list[int]:
        weights = rounded_shares(worth, WEIGHT_PLACES)
        return [int(weights[asset] * WHOLE_WEIGHT) for asset in self.assets]

    def _weights_at(self, prices: NDArray[np.float64]) -> NDArray[np.int64]:
        """Works in floats, and again in decimals on each day whose rounding the floats leave open."""
        units, factors, _ = self.position
        amounts = {asset: count * factors.get(asset, ONE) for asset, count in units.items()}
        floats = np.array(list(map(float, amounts.values())))
        estimated, certain = _estimated_weights(floats, prices, 10.0**-self.price_places)
        columns = {asset: number for number, asset in enumerate(units)}
        weights = estimated[:, [columns[asset] for asset in self.assets]]
        for day in np.flatnonzero(~certain):
            exact = (rounded(from_float(price), self.price_places) for price in prices[day].tolist())
            worth = {asset: amounts[asset] * price for asset, price in zip(units, exact, strict=True)}
            weights[day] = self._exact_weights(worth)
        return weights


def _estimated_weights(
    amounts: NDArray[np.float64], prices: NDArray[np.float64], price_step: float
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Rounds as `rounded_shares` does. Also returns the days on which no error could change the result."""
    days, assets = prices.shape
    worth = prices * amounts
    scale = WHOLE_WEIGHT / worth.sum(axis=1, keepdims=True)
    scaled = worth * scale
    error = scaled * ((assets + 16) * EPSILON) + 2 * amounts.sum() * price_step * scale
    floors = np.floor(scaled)
    remainders = scaled - floors
    rounded_up = (WHOLE_WEIGHT - floors.sum(axis=1)).astype(np.intp)
    certain = ((remainders > error) & (remainders < 1 - error)).all(axis=1)
    certain &= (rounded_up > 0) & (rounded_up < assets)
    ranked, first_up = np.sort(remainders, axis=1), np.where(certain, assets - rounded_up, 0)
    least_up, most_down = ranked[np.arange(days), first_up], ranked[np.arange(days), first_up - 1]
    certain &= least_up - most_down > 2 * error.max(axis=1)
    return floors.astype(np.int64) + (remainders >= least_up[:, None]), certain


class Holdings:
    """Collects the holding periods of a backtest, from the first day that it shows."""

    def __init__(self, first: dt.date, price_places: int) -> None:
        self.periods: list[HoldingPeriod] = []
        self._first, self._price_places = first, price_places

    def add_close(self, date: dt.date, position: Position, worth: Mapping[str, Decimal]) -> None:
        if date >= self._first:
            self._period(position).add_close(date, worth)

    def add_prices(self, dates: Sequence[dt.date], position: Position, prices: NDArray[np.float64]) -> None:
        hidden = bisect_left(dates, self._first)
        if hidden < len(dates):
            self._period(position).add_prices(dates[hidden:], prices[hidden:])

    def _period(self, position: Position) -> HoldingPeriod:
        last = self.periods[-1].position if self.periods else None
        if not last or last != position or list(last.units) != list(position.units):
            self.periods.append(HoldingPeriod(position, self._price_places))
        return self.periods[-1]
