"""What `tickdex watch` shows: a live table on a terminal, or lines of CSV anywhere else."""

import asyncio
import csv
import datetime as dt
import logging
import sys
from collections import deque
from contextlib import suppress
from decimal import Decimal

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from engine.basics.csv_cells import cell
from engine.basics.times import SECOND, span
from engine.messages.outputs import Correction, Defined, Notice
from publishers.flags import doubt_in_words, status_and_flags
from publishers.http.messages import Close, Index, RefusedError, Timetables, Value
from publishers.http.revisions import revised
from tickdex.client.asynchronous import AsyncClient
from tickdex.client.rest import Page, Rest, path
from tickdex.client.subscription import Message, log
from tickdex.printable import printable

_MOST_DOUBTS = 5  # At most this many are listed under the table.
_TIMETABLES_EVERY = 3  # The timetables are fetched again after this many seconds.


def list_indices(rest: Rest) -> list[Index]:
    """Returns the service's indices without their decades of holidays, if it can leave those out."""
    try:
        return list(rest.pages(path("/v1/indices", short=True), Page[Index]))
    except RefusedError:  # Release 0.1.0 does not know `short`. Any other refusal comes again.
        return list(rest.pages("/v1/indices", Page[Index]))


async def print_csv(client: AsyncClient, rest: Rest, indices: list[str]) -> None:
    """Prints a row for each value. The columns are fixed, so corrections and flags go to stderr."""
    await asyncio.to_thread(list_indices, rest)  # This fails at a wrong address; the stream would only retry.
    writer, started = csv.writer(sys.stdout, lineterminator="\n"), False
    flagged: dict[str, set[tuple[str, str]]] = {}
    async for item in client.stream(*indices, types=["value", "correction"]):
        if isinstance(item, Correction):
            what = f"The close of {item.index} for {item.date}" if item.date else _index_and_time(item)
            flags = f" ({status_and_flags(item.status, item.flags)})" if item.flags else ""
            _say(f"{what} is corrected to {item.level}{flags}: {item.why}")
        elif isinstance(item, Value):
            if not started:
                writer.writerow(["time", "index", "level", "status", *["simulated"] * item.simulated])
            row = item.time, item.index, item.level, item.status, *["true"] * item.simulated
            writer.writerow(map(cell, row))
            sys.stdout.flush()
            started = True
            before = flagged.get(item.index, set())
            flagged[item.index] = {(doubt.flag, doubt.asset) for doubt in item.doubts}
            for doubt in item.doubts:
                if (doubt.flag, doubt.asset) not in before:
                    _say(f"{_index_and_time(item)} is flagged for {doubt_in_words(doubt)}")
            if before and not item.doubts:
                _say(f"{_index_and_time(item)} is no longer flagged.")


def _index_and_time(value: Value | Correction) -> str:
    return f"{value.index} at {cell(value.time)}"


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


async def show_table(client: AsyncClient, rest: Rest, indices: list[str]) -> None:
    served = await asyncio.to_thread(list_indices, rest)
    screen = Screen([each for each in served if not indices or each.id in indices])
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(screen)

    async def follow() -> None:
        async for message in client.stream(
            *indices, types=["value", "close", "correction", "notice", "definition"]
        ):
            screen.take(message)

    async def read_timetables() -> None:
        while True:
            with suppress(ConnectionError, RefusedError):  # The stream reports these.
                screen.timetables = await asyncio.to_thread(rest.get, "/v1/timetables", Timetables)
            await asyncio.sleep(_TIMETABLES_EVERY)

    following, reading = asyncio.create_task(follow()), asyncio.create_task(read_timetables())
    with Live(console=Console(), auto_refresh=False) as live:
        while not following.done():
            await asyncio.wait([following], timeout=0.25)
            live.update(screen.draw(dt.datetime.now(dt.UTC)), refresh=True)
    reading.cancel()
    following.result()


class Screen(logging.Handler):
    """The table of `tickdex watch`. It handles the client's log, to learn when the connection is down."""

    def __init__(self, indices: list[Index]) -> None:
        super().__init__()
        self.timetables: Timetables | None = None
        self._indices = {each.id: each for each in indices}
        self._notices: deque[Notice] = deque(maxlen=3)
        self._connected = True

    def emit(self, record: logging.LogRecord) -> None:
        self._connected = record.levelno < logging.WARNING

    def take(self, message: Message) -> None:
        if isinstance(message, Notice):
            self._notices.append(message)
        elif isinstance(message, Defined):
            new = Index(message.index, "", "", {}, None, None, None, {}, simulated=message.simulated)
            index = self._indices.setdefault(message.index, new)
            index.definition, index.currency = message.definition, message.definition["currency"]
        elif isinstance(message, Correction):
            self.take(revised(message)[0])
        elif known := self._indices.get(message.index):
            if isinstance(message, Value) and not (known.value and known.value.time > message.time):
                known.value = message
            elif isinstance(message, Close) and not (known.close and known.close.time > message.time):
                known.close = message

    def draw(self, now: dt.datetime) -> RenderableType:
        table = Table("Index", box=None, header_style="bold", pad_edge=False)
        for name in "Level", "", "Change", "Last close", "Time (UTC)", "Age":
            table.add_column(name, justify="right" if name else "left", no_wrap=True)
        table.add_column("Status")
        for _, index in sorted(self._indices.items()):
            table.add_row(*self._row(index, now), style=None if self._connected else "dim")
        lines = [Text(f"{each.time:%H:%M:%S} {printable(each.text)}", "yellow") for each in self._notices]
        banners = []
        if any(index.simulated for index in self._indices.values()):
            banners.append(Text(" SIMULATED: these are not real prices ", "black on yellow"))
        if not self._connected:
            banners.append(Text(" DISCONNECTED: trying again ", "bold white on red"))
        return Group(*banners, table, *self._doubts(), *lines)

    def _row(self, index: Index, now: dt.datetime) -> list[Text]:
        value, close = index.value, index.close
        name, currency, status = Text(index.id), Text(index.currency), self._status(index, now)
        closed = Text(f"{Decimal(close.level):,f}" if close else "")
        if close and close.status == "stale":
            closed = Text(f"{closed} stale", "red")
        if value is None:
            return [name, Text(), currency, Text(), closed, Text(), Text(), status]
        change = Text()
        if close and Decimal(close.level):
            ratio = Decimal(value.level) / Decimal(close.level) - 1
            change = Text(f"{ratio:+.2%}", "red" if ratio < 0 else "green")
        age = max(0, int((now - value.time).total_seconds()))
        shown = f"{age}s" if age < 120 else f"{age // 60}m" if age < 7200 else f"{age // 3600}h"
        level, time = Text(f"{Decimal(value.level):,f}", "bold"), Text(f"{value.time:%H:%M:%S}")
        return [name, level, currency, change, closed, time, Text(shown), status]

    def _status(self, index: Index, now: dt.datetime) -> Text:
        value, known = index.value, self.timetables
        if known and index.id in known.terminated:
            return Text("ended")
        if known and index.id in known.suspended:
            return Text("suspended", "red")
        if value is None:
            return Text("waiting" if index.definition.get("intraday", True) else "closes only")
        timetable = known.indices.get(index.id) if known else None
        opens = (timetable and timetable.values_from) or value.time
        if now < opens and opens > value.time:
            return Text("closed")
        patience = 2 * span(index.definition.get("interval", "15s")) / SECOND + 2
        if timetable and timetable.values_until and timetable.values_until < now:
            patience += 2 * _TIMETABLES_EVERY  # This allows for fetching the next day's timetable.
        if (now - max(value.time, opens)).total_seconds() > patience:
            return Text("not updating", "red")
        if value.status == "stale" or value.flags:
            colour = "red" if value.status == "stale" else "yellow"
            return Text(status_and_flags(value.status, value.flags), colour)
        return Text("warming up", "yellow") if value.warming else Text("ok", "green")

    def _doubts(self) -> list[Text]:
        lines = [
            printable(f"{index.id} {of}, {doubt_in_words(doubt)}")
            for _, index in sorted(self._indices.items())
            for of, level in (("value", index.value), ("close", index.close))
            for doubt in (level.doubts if level else ())
        ]
        if (more := len(lines) - _MOST_DOUBTS) > 0:
            lines[_MOST_DOUBTS:] = [f"There are {more:,} more doubts. tickdex explain lists them all."]
        return [Text(line) for line in lines]
