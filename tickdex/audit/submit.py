"""Puts an operator's inputs into the log, and sees them calculated, with or without a running calculator."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from engine.basics.errors import InputError
from engine.basics.times import MILLISECOND, to_micros
from engine.data.trades import TradeBatch
from engine.entries import inputs
from engine.entries.inputs import Entry, Input, Tick
from engine.messages.outputs import Notice
from tickdex.log import Log, Position

_POLL = 0.02


async def submit(log: Log, items: Sequence[Input | TradeBatch]) -> list[Notice]:
    """Logs the items and waits until they are calculated. Returns the notices that the last one caused.

    A stopped log's clock is not moved to the present, since that would publish values for all the time in
    between. A tick follows, so that the items lie before the log's last millisecond.
    """
    unattended = await catch_up(log)
    progress, last = await log.progress(), None
    if unattended:
        time = progress.position.time + MILLISECOND
        payloads = [item.pack() if isinstance(item, TradeBatch) else inputs.encode(item) for item in items]
        entries = [Entry(time, payload) for payload in payloads]
        with suppress(ConnectionError):  # Feeds that run without a calculator have moved the clock.
            last = await log.append_at([*entries, Entry(time + MILLISECOND, inputs.encode(Tick()))])
    if last is None:
        time = 0
        for item in items:
            time = (await log.append(item)).time
        await asyncio.sleep(0.002)
        last = await log.append(Tick())
    await _wait_until_calculated(log, last)

    notices: list[Notice] = []
    seq, until = progress.seq, (await log.progress()).seq
    while page := await log.outputs(seq, until):
        notices += [item for item in page if isinstance(item, Notice) and to_micros(item.time) == time]
        seq = page[-1].seq
    for notice in notices:
        if notice.kind == "input-refused":
            raise InputError(notice.text)
    return notices


async def catch_up(log: Log) -> bool:
    """Calculates what is in the log if no calculator is running. Returns False if one is."""
    lease = log.lease("calculator")
    if not await lease.hold(1):
        return False
    await lease.release()

    from tickdex.service.calculator_role import CalculatorRole  # Only now is the compiler needed.

    return await CalculatorRole(log).catch_up()


async def _wait_until_calculated(log: Log, position: Position) -> None:
    while (await log.progress()).position < position:
        if not await catch_up(log):
            await asyncio.sleep(_POLL)
