"""A backtest as tables and files."""

import datetime as dt
from collections.abc import Iterable, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path

import msgspec

from engine.backtest import Backtest
from tickdex.backtesting.comparison import Comparison
from tickdex.backtesting.compositions import CompositionTable
from tickdex.backtesting.doubts import doubted_closes
from tickdex.backtesting.report import render
from tickdex.backtesting.shadowing import Shadow
from tickdex.flags import COLUMNS, flag_rows
from tickdex.tables import Table, replacing

_TABLES = ("closes", "flags", "compositions", "divisors", "reviews", "exposures", "comparison", "against")


class BacktestResult:
    """The result of `tickdex.backtest`: its tables, and the means to save them.

    `warnings` has the text of each warning. `simulated` says whether the data was simulated, in which case
    each table has a further column, `simulated`.
    """

    def __init__(
        self,
        run: Backtest,
        warnings: list[str],
        comparison: Comparison | None,
        shadow: Shadow | None,
        simulated: bool,
    ) -> None:
        self._run, self._comparison, self._shadow = run, comparison, shadow
        self.warnings, self.simulated = warnings, simulated

    def __repr__(self) -> str:
        first, last = self._run.closes[0], self._run.closes[-1]
        label = " on SIMULATED data" if self.simulated else ""
        levels = f"{first.level:f} on {first.date}, {last.level:f} on {last.date}"
        return f"{self._run.definition.id}{label}: {levels}"

    @cached_property
    def closes(self) -> Table:
        """The level and the status of each day's close."""
        rows = (
            (close.date, self._run.definition.id, close.level, close.status) for close in self._run.closes
        )
        return self._table("date index level status", rows)

    @cached_property
    def flags(self) -> Table:
        """One row for each doubt about a close: its flag, the asset or rate, and the reason."""
        return self._table(" ".join(COLUMNS), flag_rows(doubted_closes(self._run)))

    @cached_property
    def compositions(self) -> Table:
        """The holdings that made each day's close. `units` include the cap factor; `weight` is a fraction."""
        return CompositionTable(self._run.holdings, self.simulated)

    @cached_property
    def divisors(self) -> Table | None:
        """The divisor of each close, or None if it is 1 throughout."""
        rows = self._run.divisors()
        return self._table("date divisor", rows) if any(divisor != 1 for _, divisor in rows) else None

    @cached_property
    def reviews(self) -> Table:
        """One row for each asset at each review: whether it was selected, at what weight, and why."""
        rows = (
            (review.review, review.rebalance, verdict.asset, verdict.selected, verdict.weight, verdict.reason)
            for review in self._run.reviews
            for verdict in review.verdicts
        )
        return self._table("review rebalance asset selected weight reason", rows)

    @cached_property
    def exposures(self) -> Table | None:
        """The exposure set at each close and the underlying's level, or None if there is no underlying."""
        rows = [(c.date, c.exposure, c.underlying) for c in self._run.closes if c.exposure is not None]
        return self._table("date exposure underlying", rows) if rows else None

    @cached_property
    def comparison(self) -> Table | None:
        """The two levels and their relative difference on each common day, or None without `compare`."""
        return self._table("date level other difference", self._comparison.rows) if self._comparison else None

    @property
    def significant(self) -> bool:
        """Whether the level differs by over 3% from the series given as `compare`, on any day."""
        return bool(self._comparison and self._comparison.significant)

    @cached_property
    def against(self) -> Table | None:
        """The level, the published level and their relative difference by day, or None without `against`.

        On a day that only one series has, the other level and the difference are None.
        """
        return (
            self._table("date level published difference", self._shadow.every_day()) if self._shadow else None
        )

    @property
    def parted(self) -> dt.date | None:
        """The first day on which the level leaves the published one, or None if it never does.

        It leaves when the gap exceeds the tolerance or, without a tolerance, what rounding can explain.
        """
        return self._shadow.apart[0] if self._shadow and self._shadow.apart else None

    @property
    def beyond_tolerance(self) -> bool:
        """Whether the gap to the published levels exceeds `tolerance` on any day."""
        return bool(self._shadow and self._shadow.beyond_tolerance)

    def save(self, folder: str | PathLike[str]) -> None:
        """Writes each table as a CSV file into the folder, with report.html.

        Unless the data was simulated, it also writes state.json, from which a live index can continue.
        """
        out = Path(folder)
        report = render(self._run, self.warnings, self._comparison, self._shadow, self.simulated)
        with replacing(out / "report.html") as file:
            file.write(report)
        for name in _TABLES:
            if (table := getattr(self, name)) is None:
                # An earlier run's file would be mistaken for this one's.
                (out / f"{name}.csv").unlink(missing_ok=True)
            else:
                table.write_csv(out / f"{name}.csv")
        (out / "state.json").unlink(missing_ok=True)
        if not self.simulated:
            with replacing(out / "state.json") as file:
                file.write(msgspec.json.format(msgspec.json.encode(self._run.state)).decode() + "\n")

    def _table(self, columns: str, rows: Iterable[Sequence[object]]) -> Table:
        if self.simulated:
            return Table([*columns.split(), "simulated"], ((*row, True) for row in rows))
        return Table(columns.split(), rows)
