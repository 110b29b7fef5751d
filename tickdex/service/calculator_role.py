"""The calculator role.

Every calculator applies the same log, so a standby is up to date. The one with the lease also appends the
ticks and commits. Each holds the outputs that Redis lacks, so taking over is only committing them.
Whenever Redis disagrees with what was read, the calculator starts again from the checkpoint.
"""

import asyncio
import gc
import logging
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable

from prometheus_client import Counter, Gauge, Histogram

from engine.basics.times import MILLISECOND, MINUTE, SECOND, span, to_micros
from engine.calculator import Calculator
from engine.entries.inputs import NEWEST_CALCULATION, Entry, Tick
from engine.messages.outputs import Defined, Output, Prices, Value
from tickdex.log import (
    ORIGIN,
    Checkpoint,
    EmptyError,
    FencedError,
    FullError,
    Log,
    LostError,
    Progress,
    TroubleError,
)
from tickdex.log.committer import Committer, MovedError
from tickdex.log.outage import Outage
from tickdex.log.removals import require_whole
from tickdex.service.compiling import compile_loops
from tickdex.service.heartbeat import HELD_BACK
from tickdex.service.upgrade import Upgrader

logger = logging.getLogger(__name__)

LEADER = Gauge("tickdex_calculator_leader", "1 while this calculator holds the lease")
DUE = Gauge(
    "tickdex_calculator_due_timestamp_seconds", "When the next value or close is due, as last committed"
)
ENTRIES = Counter("tickdex_calculator_entries", "Log entries calculated")
DELAYED = Counter("tickdex_calculator_delayed", "Messages published late")
REWINDS = Counter("tickdex_calculator_rewinds", "Times that Redis no longer had what had been read")
LATENCY = Histogram("tickdex_calculator_latency_seconds", "From a boundary until its values are committed")

CHECKPOINT_EVERY = 30 * SECOND
LATE = 5 * SECOND  # A message is `delayed` after this, or after its index's interval if that is shorter.
_MOST_ENTRIES = 2000
_MOST_BYTES = 4 << 20
_LARGE = 1 << 18
_LONGEST_PAUSE = 0.25  # Seconds between two reads of the log when nothing is due.
_EARLY = 10 * MILLISECOND  # A step begins this long before a boundary, so that little is left for after it.


class CalculatorRole:
    """Feeds the log to a calculator and, while it holds the lease, publishes what comes out."""

    def __init__(
        self,
        log: Log,
        on_empty: Callable[[], Awaitable[None]] | None = None,
        upgrader: Upgrader | None = None,
        history_end: int = 0,
    ) -> None:
        """`on_empty` restores the log after Redis has lost all of it."""
        self._log, self._on_empty, self._upgrader = log, on_empty, upgrader
        self._history_end = history_end  # Simulated history up to this log time was never due live.
        self._lease = log.lease("calculator")
        self._committer = Committer(log, self._lease)
        self._calculator: Calculator | None = None
        self._reader = log.reader(ORIGIN)
        self._pending: deque[tuple[Output, int]] = deque()  # Each with the log time when it was due.
        self._base = 0  # The seq before the first pending one.
        self._intervals: dict[str, int] = {}
        self._lease_seconds = LATE / SECOND / 2
        self._compiled: set[int] = set()  # The calculations whose loops are ready.
        self._behind = True
        self._entries_per_read = 64
        self._large = self._waited = False
        self._renewed = self._committed = self._viewed = self._saved = 0.0
        self._viewed_at = ORIGIN  # The position of the last snapshot.
        self._checkpointed: int | None = None
        self._outage = Outage(logger, HELD_BACK, "Values are being published again.")

    @property
    def problem(self) -> str | None:
        return self._outage.problem

    async def run(self) -> None:
        await self._compile(NEWEST_CALCULATION)  # Compiling it just for the upgrade would hold up values.
        while True:
            try:
                pause = await self._step(ticking=True)
                self._outage.end()
            except ConnectionError as error:
                self._outage.note(error)
                pause = 0.1
                if isinstance(error, EmptyError) and self._on_empty:
                    self._calculator = None
                    await self._on_empty()
            await asyncio.sleep(pause)

    async def catch_up(self) -> bool:
        """Commits what is in the log, checkpoints and gives up the lease. Returns False if another leads."""
        while await self._step(ticking=False) == 0:
            pass
        if not self._lease.token:
            return False
        try:
            await self._commit(await self._log.progress())
            await self._save(0)
        except (FencedError, LostError, MovedError):
            return False
        await self._lease.release()
        LEADER.set(0)
        return True

    async def stop(self) -> None:
        """Checkpoints and hands over at once, if this calculator leads. Call it after `run` has ended."""
        if self._lease.token and not self._behind:
            await self.catch_up()
        await self._lease.release()

    async def _compile(self, calculation: int) -> None:
        if calculation in self._compiled:
            return
        slow = asyncio.get_running_loop().call_later(
            4, logger.info, "Compiling calculation %d. This happens only on the first start.", calculation
        )
        try:
            await asyncio.to_thread(compile_loops, calculation)
        finally:
            slow.cancel()
        self._compiled.add(calculation)
        gc.freeze()  # Collecting garbage among the compiler's many objects would hold up a value.

    async def _step(self, *, ticking: bool) -> float:
        """Reads, calculates and commits once. Returns how many seconds to pause before the next step."""
        try:
            return await self._advance(ticking)
        except FencedError:
            self._lease.token = ""
            self._stand_by()
        except MovedError:
            pass  # The last leader, or our own unanswered commit, got further than we knew.
        except LostError as error:
            self._calculator = None
            if self._reader.by is None:
                await require_whole(self._log.namespace, "saved")
                raise TroubleError(f"The log does not go on from its checkpoint. {error}") from None
            logger.warning("%s Starting again from the checkpoint.", error)
            REWINDS.inc()
            if ticking:
                # Any append marks the loss, if something that was published is gone.
                await self._log.append(Tick(), durable=False)
        return 0

    async def _advance(self, ticking: bool) -> float:
        calculator = self._calculator or await self._restore()
        if ticking:
            await self._compile(calculator.calculation)
        progress, asked = await self._log.progress(), time.monotonic()
        tick = False
        if ticking and self._lease.token and not self._behind and not progress.full:
            # A tick also follows a large entry, which every read would otherwise fetch again.
            tick = self._large or await self._wait_if_near(calculator, progress.now, asked)
        if entries := await self._read(tick):
            await self._fold(calculator, entries)

        while self._pending and self._pending[0][0].seq <= progress.seq:
            self._base = self._pending.popleft()[0].seq
        if self._base > progress.seq:
            raise LostError(f"Redis no longer has the messages after seq {progress.seq}.")
        if ticking and calculator.calculation not in self._compiled:
            return 0
        if self._reader.position >= progress.position and self._reader.by and await self._lead():
            if self._base != progress.seq:
                raise RuntimeError(
                    f"The log gives seq {self._base} where {progress.seq} was published. "
                    "Do all calculators run the same release?"
                )
            unrecorded = self._reader.position > progress.position and time.monotonic() - self._committed >= 1
            if self._pending or unrecorded:
                after_boundary = bool(self._pending)
                await self._commit(progress._replace(now=_time_now(progress.now, asked)))
                await self._save(CHECKPOINT_EVERY if after_boundary else 2 * CHECKPOINT_EVERY)
            elif self._reader.position == progress.position != self._viewed_at:
                await self._save(2 * CHECKPOINT_EVERY)  # On a quiet log, no later commit renews the snapshot.
            if progress.full and self._checkpointed != self._reader.position.time:
                await self._checkpoint_for_trimming(progress)
            if ticking and self._upgrader and not self._behind:
                await self._upgrader.attempt(calculator, self._reader.position)
        if self._behind:
            return 0
        if ticking and progress.full:
            raise FullError
        pause = min(_LONGEST_PAUSE, self._lease_seconds / 5)
        if self._lease.token and ticking and calculator.due:
            return min(pause, max(0.001, (calculator.due - _EARLY - _time_now(progress.now, asked)) / SECOND))
        return pause

    async def _wait_if_near(self, calculator: Calculator, micros: int, since: float) -> bool:
        """Says whether the log's time has reached what is due next, after waiting for that if it is near."""
        due = calculator.due
        if not due or due - _time_now(micros, since) > 2 * _EARLY:
            return False
        if due - _time_now(micros, since) > _EARLY / 3 and (entries := await self._read(tick=False)):
            await self._fold(calculator, entries)
            if self._pending or self._behind:
                return False
        while (left := due - _time_now(micros, since)) > 0:
            await asyncio.sleep(max(0.001, left / SECOND))
        return True

    async def _read(self, tick: bool) -> list[Entry]:
        """Reads many entries, but fewer after large ones or a failure, so that a read never takes long."""
        count, self._entries_per_read = self._entries_per_read, max(1, self._entries_per_read // 4)
        try:
            entries = (await self._reader.read(count, first=[self._committer.tick()] if tick else [])).entries
        except FullError:
            await self._committer.note_full()
            raise
        self._behind = len(entries) == count
        size = sum(len(entry.payload) for entry in entries)
        self._entries_per_read = max(
            1, min(_MOST_ENTRIES, 4 * count, _MOST_BYTES * (len(entries) + 1) // (size + 1))
        )
        return entries

    async def _restore(self) -> Calculator:
        saved = await self._log.checkpoint()
        calculator = await asyncio.to_thread(Calculator.restore, saved.data) if saved else Calculator()
        self._calculator, self._reader = calculator, self._log.reader(saved.position if saved else ORIGIN)
        self._base, self._checkpointed = (saved.seq, saved.position.time) if saved else (0, None)
        self._pending.clear()
        self._behind = True
        if not saved:
            self._entries_per_read = 1  # The first entry says which calculation's loops the rest needs.
        self._learn_intervals(calculator)
        return calculator

    async def _fold(self, calculator: Calculator, entries: list[Entry]) -> None:
        due = min(calculator.due or entries[-1].time, entries[-1].time)
        calculation = calculator.calculation
        self._large = len(entries[-1].payload) > _LARGE
        self._calculator = None  # If this is interrupted, its state is no longer that of any position.
        if entries[-1].time - due > MINUTE or any(len(entry.payload) > _LARGE for entry in entries):
            messages = await asyncio.to_thread(calculator.apply, entries)
        else:
            messages = calculator.apply(entries)
        self._calculator, upgraded = calculator, calculator.calculation != calculation
        self._pending.extend((message, due) for message in messages)
        if upgraded or any(isinstance(message, Defined) for message in messages):
            self._learn_intervals(calculator)
            self._viewed = 0
        ENTRIES.inc(len(entries))

    def _learn_intervals(self, calculator: Calculator) -> None:
        self._intervals = {
            name: min(LATE, span(item.interval)) for name, item in calculator.definitions().items()
        }
        # The lease lasts half the shortest interval, so that a standby has the other half to take over.
        self._lease_seconds = min(self._intervals.values(), default=LATE) / SECOND / 2

    async def _lead(self) -> bool:
        """Takes or renews the lease, and says whether this calculator holds it."""
        seconds, led = self._lease_seconds, bool(self._lease.token)
        # A renewal waits for the disk, so values go first. Their commit is fenced anyway.
        if led and time.monotonic() - self._renewed < seconds / (2 if self._pending else 4):
            return True
        asked = time.monotonic()
        if await self._lease.hold(seconds):
            self._renewed = asked
            if self._waited:
                logger.info("This calculator has taken over, with the token %s.", self._lease.token)
            LEADER.set(1)
        elif led:
            self._stand_by()
        self._waited = not self._lease.token
        return bool(self._lease.token)

    def _stand_by(self) -> None:
        logger.warning("Another calculator has taken over; this one stands by.")
        LEADER.set(0)

    async def _commit(self, progress: Progress) -> None:
        boundary, started = None, time.monotonic()
        for message, due in self._pending:
            if due <= self._history_end and to_micros(message.time) <= self._history_end:
                message.delayed = False
            elif isinstance(message, Value | Prices):
                boundary = to_micros(message.time)
                message.delayed = progress.now - boundary > self._intervals.get(message.index, LATE)
            else:
                message.delayed = progress.now - due > LATE
        messages = [message for message, _ in self._pending]
        await self._committer.commit(self._reader, self._base, messages)
        self._base = messages[-1].seq if messages else self._base
        self._pending.clear()
        self._committed = time.monotonic()
        DUE.set(due / SECOND if self._calculator and (due := self._calculator.due or 0) else math.inf)
        DELAYED.inc(sum(message.delayed for message in messages))
        if boundary:
            LATENCY.observe((_time_now(progress.now, started) - boundary) / SECOND)

    async def _checkpoint_for_trimming(self, progress: Progress) -> None:
        """Checkpoints while Redis is full, since the archiver can free only what lies behind a checkpoint."""
        if not self._behind and time.monotonic() - self._saved >= 1:
            await self._commit(progress)
            await self._save(0)

    async def _save(self, age: int) -> None:
        """Checkpoints if the last one is this old. That takes time, which is best spent after a boundary."""
        calculator, position, now = self._calculator, self._reader.position, time.monotonic()
        assert calculator
        overdue = self._checkpointed is None or position.time - self._checkpointed >= age
        if not age or now - self._viewed >= 2:
            await asyncio.sleep(0.005)  # Publishers in this process go first.
            await self._committer.save(self._reader, calculator.snapshot())
            self._viewed, self._viewed_at = now, position
        if not age or (overdue and now - self._saved >= 1):
            self._calculator = None  # If this is interrupted, the thread may still be using it.
            making = asyncio.ensure_future(asyncio.to_thread(calculator.checkpoint))
            while not (await asyncio.wait([making], timeout=0.05))[0]:
                # Otherwise a large checkpoint would always cost the lease, and never be saved.
                await self._lead()
            data = making.result()
            self._calculator = calculator
            await self._committer.save(self._reader, Checkpoint(position, self._base, data))
            self._checkpointed, self._saved = position.time, time.monotonic()


def _time_now(micros: int, since: float) -> int:
    """Returns the log's time now, from a reading of it at the monotonic time `since`."""
    return micros + int((time.monotonic() - since) * SECOND)
