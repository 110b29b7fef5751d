"""Creates the log or restores it from the archive, and logs what `serve` was given, once.

What was given is remembered in Redis. So a restart with the same files adds nothing, and does not undo what
an operator has decided since.
"""

import asyncio
import hashlib
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import format_time
from engine.definition import Definition, parse
from engine.definition.parsing import with_half_days
from engine.definition.stored_form import stored_form
from engine.entries import inputs
from engine.entries.inputs import Define, Entry, Reference, Report
from engine.index import IndexState
from engine.messages.outputs import Close, Defined, Value
from tickdex.archive.archive import Archive
from tickdex.definitions import load, shipped
from tickdex.log import Log, LostError, RemovedError, UpgradeFirstError
from tickdex.log.creation import create_log
from tickdex.log.removals import removed_keys
from tickdex.service.redefining import DefinitionsInForce, change, takes_effect

logger = logging.getLogger(__name__)

_GIVEN = "given "
_AS_STATED = "as stated "  # Marks a remembered definition in which no decimals were filled in by default.
_DEFERRED = "%s needs the newest calculation, so it is applied once the log is upgraded."
_UNTIL_UPGRADE = (
    "The file of %s, or a shipped definition that it builds on, has changed since the earlier release "
    "read it. It is applied once the log is upgraded."
)
_WHY = "given to serve."


@dataclass(frozen=True)
class StartupInputs:
    """What `serve` was given. `defaults` are used if no index is named and the log has none either."""

    definitions: list[Definition] = field(default_factory=list)
    defaults: list[Definition] = field(default_factory=list)
    interval: str | None = None
    references: list[Reference] = field(default_factory=list)
    states: dict[str, IndexState] = field(default_factory=dict)
    # Simulated history comes in two parts. The second runs from the given log time to the present.
    history: Callable[[], Iterable[Entry]] = tuple
    recent_history: Callable[[int], Iterable[Entry]] = lambda after: ()


class Logged(NamedTuple):
    """The ids of all indices in the log, and the inputs that must wait until the log is upgraded."""

    indices: list[str]
    deferred: StartupInputs | None


async def create_or_restore_log(
    log: Log, archive: Archive, simulated: bool, given: StartupInputs, *, in_stages: bool = False
) -> int:
    """If Redis has no log, restores it from the archive, or else creates a new one.

    Returns the log time at which simulated history ends, or 0 if none was made up. With `in_stages`,
    the recent part of that history is left for `finish_history` to add.
    """
    from tickdex.archive.recovery import recover

    await log.identify()
    if log.exists:
        log.expect(simulated)
        await _refuse_older_log(log, archive)
        return 0
    try:
        recovered = await asyncio.to_thread(recover, archive)
    except OSError as error:
        # A fresh log would start every index anew, beside the history that the archive may hold.
        raise InputError(
            f"Redis has no log, and the archive cannot be read: {error}. Repair that first."
        ) from None
    if recovered and recovered.simulated != simulated:
        kind = "simulated" if recovered.simulated else "real"
        raise InputError(
            f"The archive at {archive.store} holds {kind} data, and simulated and real data never mix. "
            "Choose another archive."
        )
    history = [] if recovered else await asyncio.to_thread(lambda: list(given.history()))
    if history and not in_stages:
        history += await asyncio.to_thread(given.recent_history, history[-1].time)
    if await create_log(log, simulated, history=history, recovered=recovered):
        if recovered:
            logger.warning("Redis had no log. It is rebuilt from the archive; a notice names the lost span.")
        for entry in history:
            if entry.payload.startswith(b"TXJ") and isinstance(item := inputs.decode(entry.payload), Define):
                await _remember(log, item.definition)
    return history[-1].time if history else 0


async def _refuse_older_log(log: Log, archive: Archive) -> None:
    """Refuses a log that ends before the archive does, as after Redis was restored from an old dump.

    Continuing from it would contradict what has been published.
    """
    try:
        end = await asyncio.to_thread(lambda: archive.tail.end(archive.manifest.head().segment.end).position)
    except (OSError, InputError):
        return  # The archiver reports that, and values need not wait for it.
    if end > (await log.progress()).position:
        try:
            await log.reader(end).read(0)
        except RemovedError:
            return  # `/readyz` names that, with its remedy.
        except LostError:
            raise InputError(
                f"The log in Redis is older than the archive, which reaches {format_time(end.time)}. "
                f"To go on from the archive, delete the key {log.namespace.keys['state']} or, "
                "for the embedded server, the folder valkey in the data directory."
            ) from None


async def log_startup_inputs(log: Log, given: StartupInputs) -> Logged:
    """Logs the definitions and reference files that are new or have changed since the last start."""
    await log.identify()
    memory, latest = await log.memory.everything(), (await log.latest()).messages
    before = {
        name.removeprefix(_GIVEN): parse(msgspec.json.decode(data), f"The record of {name}")
        for name, data in sorted(memory.items())
        if name.startswith(_GIVEN)
    }
    known = [*before, *(message.index for message in latest if isinstance(message, Defined))]
    if {"memory", "latest"} & {*await removed_keys(log.namespace)}:
        # Taking everything for new would undo what operators have decided, or start an index afresh.
        logger.error("Redis has lost its record of the earlier starts, so no file given to serve is applied.")
        return Logged(list(dict.fromkeys(known)), None)
    published = {message.index for message in latest if isinstance(message, Value | Close)}
    definitions = given.definitions or (list(before.values()) if known else given.defaults)
    ids = list(dict.fromkeys([*(definition.id for definition in definitions), *known]))
    deferred = StartupInputs(interval=given.interval, states=given.states)
    for reference in given.references:
        try:
            await _log_reference(log, reference, ids)
        except UpgradeFirstError:
            logger.warning(_DEFERRED, reference.source)
            deferred.references.append(reference)
    current = DefinitionsInForce(log)
    inherited = {name for name in before if _AS_STATED + name not in memory}  # Release 0.1.0 recorded these.
    for name in sorted(inherited - {definition.id for definition in given.definitions}):
        if (newer := _shipped_as(name)) and not _is_the_same(before[name], newer):
            logger.info(
                "%s keeps the definition that it has in the log, although this release ships another. "
                "To change to that, name %s to serve or to tickdex define.",
                name,
                name.lower(),
            )
    for definition in definitions:
        state = given.states.get(definition.id)
        if state and definition.id in published:
            logger.info(
                "%s has published already, so it goes on from there and not from the file.", definition.id
            )
            state = None
        earlier = before.get(definition.id)
        wanted = replace(definition, interval=given.interval or definition.interval)
        if earlier and definition.id in inherited:
            if _is_the_same(earlier, wanted):
                wanted = replace(earlier, interval=wanted.interval)
            elif log.format < inputs.FORMAT:
                logger.warning(_UNTIL_UPGRADE, definition.id)
                deferred.definitions.append(definition)
                wanted, state = replace(earlier, interval=given.interval or earlier.interval), None
            elif definition == _shipped_as(definition.id) and await _keep_operators_definition(
                log, current, earlier, wanted
            ):
                earlier = replace(wanted, interval=earlier.interval)
        try:
            await _define(log, current, wanted, state, earlier)
        except UpgradeFirstError:
            logger.warning(_DEFERRED, f"The definition of {definition.id}")
            deferred.definitions.append(definition)
    return Logged(ids, deferred if deferred.definitions or deferred.references else None)


async def log_after_upgrade(log: Log, deferred: StartupInputs) -> None:
    """Waits until the log is on the newest calculation, and then logs the inputs that needed it."""
    while log.format < inputs.FORMAT:
        await asyncio.sleep(0.1)
        await log.identify()
    await log_startup_inputs(log, deferred)
    logger.info("The files that were waiting for the upgrade have been applied.")


async def _define(
    log: Log,
    current: DefinitionsInForce,
    given: Definition,
    state: IndexState | None,
    earlier: Definition | None,
) -> None:
    """Logs the definition unless it was given before. If only the interval is new, nothing else changes."""
    only_interval = earlier is not None and not state and replace(earlier, interval=given.interval) == given
    if not earlier or state:
        items = [Define(given, state, why=_WHY)]
    elif earlier == given:
        return
    elif only_interval:
        now = await current.of(earlier)
        items = [
            replace(item, definition=replace(item.definition, interval=given.interval))
            for item in (Define(now.definition, why=_WHY), *now.coming)
        ]
    else:
        now = await current.of(earlier)
        # Not before an earlier change, which would otherwise undo this one.
        items = [change(now.definition, given, _WHY, now.time, max(map(takes_effect, now.coming), default=0))]
    for item in items:
        await log.append(item, durable=False)
    await _remember(log, given, as_stated=not only_interval)


def _shipped_as(index: str) -> Definition | None:
    return load(index.lower()) if index.lower() in shipped() else None


def _is_the_same(old: Definition, new: Definition) -> bool:
    """Compares two definitions, ignoring the interval and that 0.1.0 filled in decimals but no half days."""
    return with_half_days(replace(old, interval=new.interval)).with_decimals() == new.with_decimals()


async def _keep_operators_definition(
    log: Log, current: DefinitionsInForce, earlier: Definition, newer: Definition
) -> bool:
    """Keeps an operator's definition in place of a newly shipped one. Returns whether there was one."""
    in_force = (await current.of(earlier)).definition
    if _is_the_same(in_force, earlier):
        return False
    if not _is_the_same(in_force, newer):
        text = (
            f"{newer.id} keeps the definition that an operator gave it, although this release ships another."
        )
        logger.warning("%s To change to that, run tickdex define %s.", text, newer.id.lower())
        await log.append(Report("definition-kept", text, newer.id), durable=False)
    await _remember(log, replace(newer, interval=earlier.interval))
    return True


async def _log_reference(log: Log, reference: Reference, ids: list[str]) -> None:
    name = f"reference {hashlib.sha256(inputs.encode(reference)).hexdigest()}"
    if await log.memory.recall(name):
        return
    reference.check_for(len(ids), log.simulated)
    await log.append(reference, durable=False)
    await log.memory.remember(name, b"1")


async def _remember(log: Log, definition: Definition, *, as_stated: bool = True) -> None:
    bare = replace(definition, close=replace(definition.close, half_days=True))
    if with_half_days(bare) == definition:
        definition = bare  # Release 0.1.0 cannot read half days, and parsing looks them up again.
    await log.memory.remember(_GIVEN + definition.id, msgspec.json.encode(stored_form(definition)))
    if as_stated:
        await log.memory.remember(_AS_STATED + definition.id, b"1")
