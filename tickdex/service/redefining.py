"""Plans the changes of definition that the service makes by itself, at a start or at an upgrade.

The calculator never skips a close whose time has moved (see `keeps_owed_close`), but it would calculate that
close by the new rules. Here the change waits instead, so that the close keeps its old rules too. This also
protects a log on calculation 1, which would skip the close.
"""

import asyncio
from datetime import timedelta
from typing import TYPE_CHECKING, NamedTuple

from engine.basics.times import MINUTE, SECOND, format_time, local_day, to_datetime, to_micros
from engine.definition import Definition
from engine.entries import inputs
from engine.entries.inputs import Define, Tick
from tickdex.log import ORIGIN, Log, LostError

if TYPE_CHECKING:
    from engine.calculator import Calculator

_TIME_TO_LOG = MINUTE  # This is more than an entry needs to reach the log.
_DAY = timedelta(days=1)


class InForce(NamedTuple):
    """An index's definition at a log time, and the changes to it that the service has logged for later."""

    definition: Definition
    time: int
    coming: list[Define]


class DefinitionsInForce:
    """Finds the definitions that apply now. An operator may have changed one even while nothing was running.

    That means running a calculator over the log, so it is done once, when it is first needed.
    """

    def __init__(self, log: Log) -> None:
        self._log = log
        self._found: tuple[dict[str, Definition], list[Define]] | None = None

    async def of(self, given: Definition) -> InForce:
        """Returns what is in force for the index of `given`, or `given` itself if the log lacks it."""
        definitions, coming = self._found = self._found or await self._calculate()
        own = [item for item in coming if item.definition.id == given.id and not item.who]
        return InForce(definitions.get(given.id, given), (await self._log.progress()).now, own)

    async def _calculate(self) -> tuple[dict[str, Definition], list[Define]]:
        from engine.calculator import Calculator  # It imports the compiler.

        end = await self._log.append(Tick(), durable=False)
        if saved := await self._log.checkpoint():
            calculator = await asyncio.to_thread(Calculator.restore, saved.data, detail=False)
        else:
            calculator = Calculator(detail=False)
        reader = self._log.reader(saved.position if saved else ORIGIN)
        try:
            while entries := (await reader.read(500, until=end)).entries:
                await asyncio.to_thread(calculator.apply, entries)
        except LostError as error:
            raise ConnectionError(error) from None  # The log was trimmed, so the caller tries again.
        return calculator.definitions(), await asyncio.to_thread(coming_definitions, calculator)


def coming_definitions(calculator: "Calculator") -> list[Define]:
    """Returns the definitions that are in the log but take effect later, the earliest first."""
    from engine.calculator.checkpoint import decode  # It imports the compiler.

    pending = map(inputs.decode, decode(calculator.checkpoint()).pending)
    return [item for item in pending if isinstance(item, Define)]


def takes_effect(item: Define) -> int:
    """Returns the log time at which the definition takes effect, or 0 if it does so at once."""
    return to_micros(item.effective) if item.effective else 0


def change(old: Definition, new: Definition, why: str, now: int, earliest: int = 0) -> Define:
    """Returns the entry that changes a definition at once, or at `earliest` if that is later.

    If it is too late to move the next close, the change waits until that close has been published.
    """
    start = max(now, earliest)
    day = local_day(start, old.close.zone) - _DAY
    while not old.calculates_on(day) or _published_by(old, old.close.time_on(day)) < start:
        day += _DAY
    was, moved = old.close.time_on(day), new.close.time_on(day)
    if (was, old.close.lag) != (moved, new.close.lag) and min(was, moved) <= start + _TIME_TO_LOG:
        following = new.close.time_on(day + _DAY) - _TIME_TO_LOG
        start = max(start, was + SECOND, min(_published_by(old, was) + SECOND, following))
        why += f" The close of {day} keeps its time and its rules, since it is too late to move it."
    elif was != moved and new.calculates_on(day):
        why += f" The close of {day} moves from {format_time(was)} to {format_time(moved)}."
    return Define(new, why=why, effective=to_datetime(start) if start > now else None)


def _published_by(definition: Definition, close: int) -> int:
    return definition.close.period(close)[1] + definition.close.longest_wait
