"""Samples an asset's composite and markets over a past span, by calculating that span again from the log."""

import asyncio
from collections.abc import Iterable, Iterator

from engine.basics.times import to_datetime
from engine.entries.inputs import Entry
from publishers.source import MarketPrice, MarketSample
from tickdex.archive.archive import Archive
from tickdex.archive.input_tables import Step, Trades
from tickdex.audit.record import TICK, Record, fold
from tickdex.log import Log


async def market_samples(
    log: Log, archive: Archive, index: str, asset: str, times: range
) -> list[MarketSample]:
    record = await Record.load(log, archive, times[-1])
    return await asyncio.to_thread(samples_from, record, index, asset, times)


def samples_from(record: Record, index: str, asset: str, times: range) -> list[MarketSample]:
    """A sample rests on the entries before its time, as a value does. Times after the log's end give none."""
    times = range(times.start, min(times.stop, record.end.time + 1), times.step)
    if not times:
        return []
    number = record.before(times[0])
    calculator, samples = record.calculator(number, detail=False), []
    for step in _with_times(record.steps(number, times[-1]), times):
        if not isinstance(step, int):
            fold(calculator, step)
            continue
        calculator.apply([Entry(step, TICK)])  # A decision or a split may fall due while nothing trades.
        if view := calculator.asset_view(index, asset):
            markets = [
                MarketPrice(each.venue, each.symbol, each.price, each.outlier) for each in view.markets
            ]
            samples.append(MarketSample(to_datetime(step), view.price, view.doubts, markets))
    return samples


def _with_times(steps: Iterable[Step], times: range) -> Iterator[Step | int]:
    """Yields the steps, with each of the times between the entries before it and the rest."""
    remaining = iter(times)
    time = next(remaining, None)
    for step in steps:
        while time is not None and time <= (step.received[-1] if isinstance(step, Trades) else step.time):
            if isinstance(step, Trades) and (rows := int(step.received.searchsorted(time))):
                yield step.take(slice(rows))
                step = step.take(slice(rows, None))
            yield time
            time = next(remaining, None)
        yield step
