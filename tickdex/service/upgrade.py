"""Moving a log that an earlier release began on to the newest calculation.

The upgrade waits for every process of the earlier release to stop. Only its calculators would stop by
themselves: its archiver and publishers would go on, and drop the parts of a message that they do not know.

Release 0.1.0 knew no half days, so the definitions that it logged get them together with the upgrade.
"""

import logging
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import SECOND
from engine.definition import Definition
from engine.definition.parsing import with_half_days
from engine.entries import inputs
from engine.entries.inputs import NEWEST_CALCULATION, Define, Upgrade
from tickdex.log import Log, Position, scripts
from tickdex.service.heartbeat import running_processes
from tickdex.service.redefining import change, coming_definitions, takes_effect

if TYPE_CHECKING:
    from engine.calculator import Calculator

logger = logging.getLogger(__name__)

_LOOK_EVERY = 1.0
_IMMINENT = 5 * SECOND
_UPGRADE = inputs.encode(Upgrade(NEWEST_CALCULATION))
_HALF_DAYS = "it now closes early on its exchange's half days."


class Upgrader:
    """Writes the `Upgrade` entry for the leading calculator of `serve`, or says why it does not."""

    def __init__(self, log: Log, *, held: bool = False) -> None:
        self._log, self._held = log, held
        self._next_look = 0.0
        self._said = ""

    async def attempt(self, calculator: "Calculator", position: Position) -> None:
        """Upgrades the log if it may. The calculator has just read to the log's end, at `position`."""
        calculation = calculator.calculation
        if calculation >= NEWEST_CALCULATION or time.monotonic() < self._next_look:
            return
        self._next_look = time.monotonic() + _LOOK_EVERY
        if self._held:
            self._say(f"The log stays on calculation {calculation}, since its upgrade is held back.")
        elif any(other.calculation < NEWEST_CALCULATION for other in await running_processes(self._log)):
            self._say(
                f"The log stays on calculation {calculation} while a process of the older release runs."
            )
        elif await self._upgrade(calculator, position):
            logger.info("The log is upgraded from calculation %d to %d.", calculation, NEWEST_CALCULATION)

    async def _upgrade(self, calculator: "Calculator", position: Position) -> bool:
        log, coming = self._log, coming_definitions(calculator)
        now = (await log.progress()).now
        if coming and takes_effect(coming[0]) <= now + _IMMINENT:
            return False  # It is not certain which definition will be in force.
        changes = half_day_changes([*calculator.definitions().values()], coming, now)
        # In one step, so that neither a crash nor a file that waits for the upgrade can come between them.
        reply = await log.namespace.run(
            scripts.APPEND, *log.seen.unnumbered(_UPGRADE), *map(inputs.encode, changes)
        )
        for item in await self._defined_before_upgrade(position, Position.parse(reply[1])):
            own = [made for made in changes if made.definition.id == item.definition.id]
            # It came in just now, so it lacks its half days, or one of the changes has undone it.
            if (whole := with_half_days(item.definition)) != item.definition or own:
                # On a half day the first change waits for the close, and this one must not come before it.
                effective = max([item, *own[:1]], key=takes_effect).effective
                again = replace(item, definition=whole, state=None, effective=effective)
                await log.append(again, durable=False)
        return True

    async def _defined_before_upgrade(self, after: Position, until: Position) -> list[Define]:
        reader = self._log.reader(after)
        found: list[Define] = []
        while entries := (await reader.read(500, until=until)).entries:
            for _, payload in entries:
                if payload == _UPGRADE:
                    return found
                with suppress(InputError):  # Batches of trades do not decode.
                    if isinstance(item := inputs.decode(payload), Define):
                        found.append(item)
        return found

    def _say(self, text: str) -> None:
        if text != self._said:
            self._said = text
            logger.warning("%s", text)


def half_day_changes(in_force: list[Definition], coming: list[Define], now: int) -> list[Define]:
    """Returns a change that adds the half days to each present or announced definition that lacks them."""
    timeline = [*map(Define, in_force), *coming]
    changes = []
    for at, item in enumerate(timeline):
        old = item.definition
        if (new := with_half_days(old)) != old:
            made = change(old, new, _HALF_DAYS, now, takes_effect(item))
            later = (other for other in timeline[at + 1 :] if other.definition.id == old.id)
            if all(takes_effect(other) > takes_effect(made) for other in later):
                changes.append(made)
    return changes
