"""Daily rows as columns, so that a large file is checked and stored without an object for each row."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from engine.data.records import Daily


@dataclass(frozen=True)
class DailyColumns:
    """The same content as a list of `Daily` rows."""

    assets: Sequence[str]  # In order of name, each once.
    asset: NDArray[np.intp]  # Positions in `assets`.
    day: NDArray[np.int64]  # Ordinals.
    amounts: NDArray[np.float64]  # The price, market cap, supply and volume columns. NaN means not given.
    currency: NDArray[np.object_] | None  # None if no row names a currency.

    @classmethod
    def joined(cls, parts: Sequence["DailyColumns"]) -> "DailyColumns":
        """Returns the rows of all parts, one part after another."""
        if len(parts) == 1:
            return parts[0]
        assets = sorted({asset for part in parts for asset in part.assets})
        numbers = {asset: number for number, asset in enumerate(assets)}
        asset = [np.array([numbers[name] for name in part.assets], np.intp)[part.asset] for part in parts]
        currency = None
        if any(part.currency is not None for part in parts):
            currency = np.concatenate(
                [np.full(len(part), None) if part.currency is None else part.currency for part in parts]
            )
        return cls(
            assets,
            np.concatenate([np.empty(0, np.intp), *asset]),
            np.concatenate([np.empty(0, np.int64), *(part.day for part in parts)]),
            np.concatenate([np.empty((4, 0)), *(part.amounts for part in parts)], axis=1),
            currency,
        )

    def __len__(self) -> int:
        return len(self.day)

    def take(self, rows: slice | NDArray[np.intp]) -> "DailyColumns":
        amounts = self.amounts[:, rows] if isinstance(rows, slice) else self.amounts.take(rows, axis=1)
        currency = None if self.currency is None else self.currency[rows]
        return replace(self, asset=self.asset[rows], day=self.day[rows], amounts=amounts, currency=currency)

    def by_asset(self) -> Iterator[tuple[str, "DailyColumns"]]:
        """Yields each asset with its own rows. The rows must be sorted by asset."""
        edges = np.searchsorted(self.asset, np.arange(len(self.assets) + 1)).tolist()
        for asset, (first, end) in zip(self.assets, pairwise(edges), strict=True):
            if first < end:
                yield asset, self.take(slice(first, end))

    def given_amounts(self) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
        """Yields, for each column of `amounts`, the days on which it has a number and those numbers."""
        for column in self.amounts:
            given = ~np.isnan(column)
            yield self.day[given], column[given]

    def invalid_rows(self) -> NDArray[np.intp]:
        """Returns the positions of the rows that `Daily` would refuse."""
        invalid = (self.amounts < 0) | (self.amounts == np.inf)
        return np.flatnonzero(invalid.any(axis=0) | (self.amounts[0] == 0))

    def row(self, number: int) -> Daily:
        return self.take(slice(number, number + 1)).rows()[0]

    def rows(self) -> list[Daily]:
        days = self.day.tolist()
        dates = {day: dt.date.fromordinal(day) for day in set(days)}
        amounts = np.where(np.isnan(self.amounts), np.array(None), self.amounts).tolist()
        currencies = [None] * len(self) if self.currency is None else self.currency.tolist()
        assets = map(self.assets.__getitem__, self.asset.tolist())
        return list(map(Daily, map(dates.__getitem__, days), assets, *amounts, currencies))
