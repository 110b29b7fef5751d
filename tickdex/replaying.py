"""Replays trades from files through the live calculator."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from os import PathLike, fspath
from typing import Unpack

from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import DAY, format_time, local_day, span, to_micros
from engine.calculator import Calculator
from engine.calculator.revising import LONGEST_DELAY
from engine.definition import Definition
from engine.entries import inputs
from engine.entries.inputs import Entry
from engine.index import ROUTINE
from engine.messages.outputs import Close, Correction, Notice, Output, Value
from feeds.files import LoadedFiles, ReadOptions, Source, read
from feeds.files.options import Warn
from tickdex.definitions import load
from tickdex.flags import COLUMNS, Doubted, flag_rows
from tickdex.reading import FileOptions, flatten_sources, raise_warnings
from tickdex.tables import Table

VALUE_COLUMNS = ("time", "index", "level", "status")
CLOSE_COLUMNS = ("date", "index", "level", "status")
_LONGEST_PAUSE = 366 * DAY


@dataclass(frozen=True)
class ReplayResult:
    """The result of `tickdex.replay`.

    `values` and `closes` are the published levels, and `flags` has a row for each doubt about one. `left_out`
    has the number of trades that did not count, by reason. `warnings` has the text of each warning.
    """

    values: Table
    closes: Table
    left_out: dict[str, int]
    warnings: list[str]
    flags: Table = field(default_factory=lambda: Table(COLUMNS, []))


def replay(index: str | PathLike[str], *data: Source, **options: Unpack[FileOptions]) -> ReplayResult:
    """Calculates an index from trades, exactly as the live service would.

    `index` is the name of a shipped definition or the path of a TOML file. `data` are paths or data frames
    that hold the trades and any reference data. `options` supply what the files do not state, such as `venue`
    or `zone`.

    Bad input raises `InputError`. Each warning is also issued as a `DataWarning`.
    """
    warnings: list[str] = []
    run = Replay(
        load(fspath(index)),
        read(flatten_sources(data), ReadOptions(**options), warnings.append),
        warnings.append,
    )
    values = [(value.time, value.index, Decimal(value.level), value.status) for value in run.values()]
    raise_warnings(warnings)
    return ReplayResult(
        Table(VALUE_COLUMNS, values),
        Table(
            CLOSE_COLUMNS,
            [(day, c.index, Decimal(c.level), c.status) for day, c in sorted(run.closes.items())],
        ),
        run.left_out,
        warnings,
        Table(COLUMNS, flag_rows(run.doubted())),
    )


class Replay:
    """One replay, which runs from the first trade to the boundary after the last."""

    def __init__(self, definition: Definition, loaded: LoadedFiles, warn: Warn) -> None:
        loaded.require_trades("For daily data alone, use tickdex backtest.")
        self._definition, self._loaded, self._warn = definition, loaded, warn
        self._calculator = Calculator(detail=False)
        # The daily rows that are not known yet, with the time of each day's close, the latest first.
        self._coming: list[tuple[int, inputs.Reference]] = []
        self.trades = self.counted = 0
        self.left_out: dict[str, int] = {}
        self.closes: dict[dt.date, Close | Correction] = {}  # Each close, or its latest revision.
        self._doubted_values: list[Doubted] = []

    def doubted(self) -> list[Doubted]:
        closes = [
            Doubted(close.time, day, close.index, "close", close.doubts)
            for day, close in self.closes.items()
            if close.doubts
        ]
        return sorted([*self._doubted_values, *closes], key=lambda number: number.time)

    def values(self, progress: Callable[[float], None] = lambda _: None) -> Iterator[Value]:
        """Runs the replay. Its closes, doubts and counts are complete once this is exhausted."""
        published, complaints = False, []
        for output in self._fold(progress):
            if isinstance(output, Value):
                published = True
                if output.doubts:
                    self._doubted_values.append(
                        Doubted(output.time, None, output.index, "value", output.doubts)
                    )
                yield output
            elif isinstance(output, Close | Correction) and output.date:
                published, self.closes[output.date] = True, output
                if isinstance(output, Correction):
                    change = f"from {output.previous or 'none'} to {output.level}"
                    self._warn(f"The close of {output.date} is revised {change}. {output.why}")
            elif isinstance(output, Notice) and output.kind not in ROUTINE:
                complaints.append(output.text)
                self._warn(f"{format_time(to_micros(output.time))}: {output.text}")
        venues = self._calculator.snapshot().venues.values()
        self.counted = sum(venue.accepted for venue in venues)
        self.left_out = dict(sum((Counter(venue.left_out) for venue in venues), Counter()))
        if self.left_out:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in sorted(self.left_out.items()))
            self._warn(f"Trades were left out: {reasons}.")
        if not published:
            cause = complaints[-1] if complaints else "They fall outside its calculation days and hours."
            quotes = ", ".join(self._definition.pricing.quotes) or self._definition.currency
            raise InputError(
                f"{self._definition.id} has no level on these trades. {cause} It takes markets in {quotes}; "
                "tickdex trades shows what the files hold."
            )

    def _fold(self, progress: Callable[[float], None]) -> Iterator[Output]:
        calculator = self._calculator
        for batch, now in self._loaded.trades(progress, text_ids=False):
            if not self.trades:
                yield from self._put(
                    int(now[0]), self._known_at(int(now[0])), inputs.Define(self._definition)
                )
            self.trades += len(batch)
            if now[-1] < self._next_stop():
                yield from calculator.apply_trades(batch, now)
                continue
            start = 0
            # Go a day at a time, since all the outputs of one call are held in memory.
            while start < len(batch):
                yield from self._until(int(now[start]))
                stop = int(now.searchsorted(self._next_stop()))
                yield from calculator.apply_trades(batch.take(slice(start, stop)), now[start:stop])
                start = stop
        if not self.trades:
            raise InputError(f"There are no trades in {', '.join(self._loaded.trade_files)}.")
        interval, rule = span(self._definition.interval), self._definition.close
        end = (calculator.time // interval + 1) * interval
        yield from self._until(end)
        # A close whose time has come is sealed or revised, but no value is made up beyond the data.
        closes = (rule.time_on(local_day(end - back, rule.zone)) for back in (0, DAY))
        last = next(close for close in closes if close <= end)
        for output in self._until(max(last + rule.longest_wait, end + LONGEST_DELAY)):
            if isinstance(output, Close | Correction) and to_micros(output.time) > end:
                return
            if not isinstance(output, Value):
                yield output

    def _until(self, time: int) -> Iterator[Output]:
        if time - self._calculator.time > _LONGEST_PAUSE:
            raise InputError(
                f"Nothing trades from {format_time(self._calculator.time)} to {format_time(time)}. "
                "Is one of these times wrong? If not, replay each part by itself."
            )
        while self._calculator.time < time:
            stop = min(time, self._next_stop())
            arrives = self._coming and self._coming[-1][0] == stop
            yield from self._put(stop, self._coming.pop()[1] if arrives else inputs.Tick())

    def _next_stop(self) -> int:
        return min([self._calculator.time + DAY, *(time for time, _ in self._coming[-1:])])

    def _known_at(self, start: int) -> inputs.Reference:
        """Returns the reference data that is known at the start, and schedules the rest.

        A day's prices and exchange rates become known at its close, so that no earlier value sees them.
        """
        given, rule = self._loaded.reference, self._definition.close
        known, days = replace(given, daily=[], fx=[]), defaultdict[int, inputs.Reference](inputs.Reference)
        for table in ("daily", "fx"):
            for row in getattr(given, table):
                time = rule.time_on(row.date) - 1
                getattr(days[time] if time > start else known, table).append(row)
        self._coming = sorted(days.items(), reverse=True)
        return known

    def _put(self, time: int, *items: inputs.Input) -> list[Output]:
        return self._calculator.apply([Entry(time, inputs.encode(item)) for item in items])
