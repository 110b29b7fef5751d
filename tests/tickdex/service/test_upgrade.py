"""Moving a log of calculation 1 on to the newest, and what must wait for that."""

import asyncio
import datetime as dt
import json
import subprocess
import sys
from decimal import Decimal

import msgspec
import pytest
from msgspec.structs import replace

from engine.basics.times import DAY, to_datetime
from engine.calculator import Calculator
from engine.data.records import Event
from engine.data.trades import MAGIC, Trade, TradeBatch
from engine.definition import parse
from engine.definition.stored_form import fits_format_1, stored_form
from engine.entries import inputs
from engine.entries.inputs import Coverage, Define, Entry, Reference, Report, Terminate, Tick, Upgrade
from engine.messages.outputs import Notice
from tests.support.logs import all_inputs, all_outputs, running
from tests.support.redis import opened
from tests.support.released_definitions import NEW_YORK, released_definitions, without_half_days
from tests.support.waiting import until
from tickdex.definitions import load
from tickdex.log import UpgradeFirstError
from tickdex.log.creation import create_log
from tickdex.log.numbered import NumberedAppends
from tickdex.service.calculator_role import CalculatorRole
from tickdex.service.health import service_health
from tickdex.service.heartbeat import Heartbeat
from tickdex.service.log_setup import StartupInputs, log_after_upgrade, log_startup_inputs
from tickdex.service.upgrade import Upgrader

A = parse({"id": "A", "interval": "1s", "units": {"BTC": 1}})
LAGGED = parse({"id": "B", "units": {"BTC": 1}, "intraday": False, "close": {"method": "official", "lag": 1}})
CONFIRMED = Reference(events=[Event(dt.date(2024, 1, 2), "BTC", "confirm")], source="events.csv")
UPGRADE = Upgrade(inputs.NEWEST_CALCULATION)
CHANGED = ["multi-asset-chf", "bitcoin-rc40", "crypto-market", "crypto-leaders"]


@pytest.fixture
async def old(redis_url):
    async with opened(redis_url, create=False) as log:
        await create_log(log, False, calculation=1)
        yield log


async def logged(log, kind):
    items = (inputs.decode(entry.payload) for entry in await all_inputs(log) if entry.payload[:3] != MAGIC)
    return [item for item in items if isinstance(item, kind)]


async def stored_format(log):
    """Release 0.1.0 refuses a log unless this is 1."""
    return int(await log.namespace.primary.call("HGET", log.namespace.keys["state"], "format"))


async def show_old_process(log):
    status = {"time": (await log.progress()).now, "connections": [], "problems": []}
    await log.namespace.primary.call("HSET", log.namespace.keys["status"], "old", json.dumps(status))


async def test_a_new_log_starts_on_the_newest_calculation(log):
    await CalculatorRole(log).catch_up()
    assert ((await log.snapshot()).calculation, await stored_format(log)) == (inputs.NEWEST_CALCULATION, 2)


@pytest.mark.parametrize("item", [Terminate("A"), Define(LAGGED), CONFIRMED, Coverage([])], ids=type)
async def test_what_the_old_release_cannot_read_is_refused_until_the_upgrade(old, item):
    now = (await old.progress()).now + 1000
    with pytest.raises(UpgradeFirstError, match="Upgrade the log first"):
        await old.append(item)
    with pytest.raises(UpgradeFirstError):
        await old.append_at([Entry(now, inputs.encode(each)) for each in (Tick(), item)])
    assert (len(await all_inputs(old)), await stored_format(old)) == (1, 1)
    await old.append(UPGRADE)
    await old.append(item)
    assert (await logged(old, type(item)), await stored_format(old)) == ([item], 2)


async def test_a_feeds_entry_that_is_too_new_is_left_out_and_holds_up_no_trade(old):
    trade = TradeBatch.of([Trade(1, "kraken", "BTC-USD", 1, 1)]).pack()
    assert await NumberedAppends(old).append("feed", 1, [inputs.encode(Coverage([])), trade], True) == 2
    assert [entry.payload for entry in await all_inputs(old)][1:] == [trade]


async def test_the_leader_upgrades_once_the_last_old_process_has_gone(old, caplog):
    await Heartbeat(old).show([], [])
    await show_old_process(old)
    async with running(CalculatorRole(old, upgrader=Upgrader(old)).run()):
        await until(lambda: "while a process of the older release runs" in caplog.text)
        assert not await logged(old, Upgrade)
        await old.namespace.primary.call("HDEL", old.namespace.keys["status"], "old")

        async def upgraded():
            return (await old.snapshot()).calculation == inputs.NEWEST_CALCULATION

        await until(upgraded)
    assert await logged(old, Upgrade) == [UPGRADE]
    assert [notice.kind for notice in await all_outputs(old, Notice)] == ["upgrade"]

    await show_old_process(old)
    assert "older release is running on the upgraded log" in " ".join((await service_health(old)).problems)


async def test_neither_a_held_leader_nor_a_command_that_catches_up_upgrades(old, caplog):
    assert await CalculatorRole(old, upgrader=Upgrader(old)).catch_up()
    async with running(CalculatorRole(old, upgrader=Upgrader(old, held=True)).run()):
        await until(lambda: "its upgrade is held back" in caplog.text)
    assert (await logged(old, Upgrade), await stored_format(old)) == ([], 1)


async def test_files_that_need_the_upgrade_wait_for_it_and_the_others_do_not(old, caplog):
    indices, deferred = await log_startup_inputs(old, StartupInputs([A, LAGGED], references=[CONFIRMED]))
    assert indices == ["A", "B"]
    assert "The definition of B needs the newest" in caplog.text and "events.csv needs" in caplog.text
    async with running(log_after_upgrade(old, deferred)) as waiting:
        await old.append(UPGRADE)
        await waiting
    kinds = Define | Reference | Upgrade
    assert [getattr(item, "definition", item) for item in await logged(old, kinds)] == [
        A,
        UPGRADE,
        CONFIRMED,
        LAGGED,
    ]


async def test_a_file_without_decimals_is_the_one_that_the_old_release_remembered_with_two(old):
    by_operator = replace(A, units={"BTC": Decimal(5)})
    remembered = {"id": "A", "interval": "1s", "units": {"BTC": "1"}, "decimals": 2}
    await old.memory.remember("given A", json.dumps(remembered).encode())
    await old.append(Define(by_operator))
    for interval in None, "5s", "5s":
        await log_startup_inputs(old, StartupInputs([A], interval=interval))
    defined = [item.definition.with_decimals() for item in await logged(old, Define)]
    assert defined == [by_operator.with_decimals(), replace(by_operator, interval="5s").with_decimals()]


async def test_taking_decimals_out_of_a_file_is_a_change_and_a_new_interval_does_not_put_them_back(log):
    stated = replace(A, decimals=2)
    for given in StartupInputs([stated]), StartupInputs([A]), StartupInputs([A], interval="5s"):
        await log_startup_inputs(log, given)
        await CalculatorRole(log).catch_up()
    assert [item.definition for item in await logged(log, Define)] == [stated, A, replace(A, interval="5s")]


async def given_to_old_release(log, *definitions):
    for definition in map(without_half_days, definitions):
        await log.append(Define(definition, why="given to serve."))
        await log.memory.remember(f"given {definition.id}", msgspec.json.encode(stored_form(definition)))


async def upgrade(log):
    role = CalculatorRole(log, upgrader=Upgrader(log))
    async with running(role.run()):
        await until(lambda: logged(log, Upgrade))
    assert await role.catch_up()


async def at_last(log):
    """Each index's definition once all that is in the log has taken effect."""
    items = sorted(await logged(log, Define), key=lambda item: item.effective or to_datetime(0))
    return {item.definition.id: item.definition for item in items}


async def test_half_days_come_with_the_upgrade_and_an_operators_change_is_kept(old):
    by_operator, added = replace(NEW_YORK, units={"SPY": Decimal(5)}), replace(NEW_YORK, id="ADDED")
    await given_to_old_release(old, NEW_YORK, A)
    for definition in by_operator, added:
        await old.append(Define(without_half_days(definition), who="operator"))
    before = await all_inputs(old), await old.memory.everything()
    for named in [NEW_YORK, A], []:
        assert (await log_startup_inputs(old, StartupInputs(named))).deferred is None
    assert (await all_inputs(old), await old.memory.everything()) == before

    await upgrade(old)
    await log_startup_inputs(old, StartupInputs([NEW_YORK, A]))

    assert [item.definition for item in await logged(old, Define)][4:] == [by_operator, added]
    assert "2024-11-29 13:00" in by_operator.close.half_days
    told = [item for item in await all_outputs(old, Notice) if "half days" in item.text]
    assert [item.index for item in told] == ["NY", "ADDED"]
    for item in told:  # On a half day itself, the change may have to wait for the close.
        assert item.text.endswith("What changes: close.half_days.") or item.kind == "redefinition-announced"


async def test_a_new_interval_before_the_upgrade_leaves_nothing_that_the_old_release_cannot_read(old):
    await given_to_old_release(old, NEW_YORK)
    await log_startup_inputs(old, StartupInputs([NEW_YORK], interval="5s"))
    assert await at_last(old) == {"NY": without_half_days(replace(NEW_YORK, interval="5s"))}
    assert b"half_days" not in await old.memory.recall("given NY")


@pytest.mark.parametrize("waits_for_a_close", [False, True])
async def test_an_operators_change_that_comes_in_during_the_upgrade_is_not_undone(
    old, waits_for_a_close, monkeypatch
):
    if waits_for_a_close:
        later = to_datetime((await old.progress()).now + DAY)
        monkeypatch.setattr(
            "tickdex.service.upgrade.change", lambda _, new, *__: Define(new, effective=later)
        )
    await given_to_old_release(old, NEW_YORK)
    (calculator := Calculator()).apply(await all_inputs(old))
    read, by_operator = await old.append(Tick()), replace(NEW_YORK, name="Renamed")
    await old.append(Define(without_half_days(by_operator), who="operator"))
    await Upgrader(old).attempt(calculator, read)
    assert await at_last(old) == {"NY": by_operator}


async def test_an_operators_change_for_later_gets_its_half_days_too(old):
    await given_to_old_release(old, NEW_YORK)
    later, by_operator = to_datetime((await old.progress()).now + 2 * DAY), replace(NEW_YORK, name="Renamed")
    await old.append(Define(without_half_days(by_operator), who="operator", effective=later))
    await upgrade(old)
    *_, now, then = await logged(old, Define)
    assert (now.definition, then.definition, then.effective >= later) == (NEW_YORK, by_operator, True)


async def test_changed_shipped_definitions_that_are_named_wait_for_the_upgrade_and_are_announced(old):
    released = released_definitions()
    await given_to_old_release(old, *released.values())
    named = [replace(load(name.lower()), interval="4h") for name in released]
    assert fits_format_1(load("crypto-market"))  # So the log would not refuse it.
    before = await all_inputs(old)
    _, deferred = await log_startup_inputs(old, StartupInputs(named))
    assert await all_inputs(old) == before

    await upgrade(old)
    await log_after_upgrade(old, deferred)
    await log_startup_inputs(old, StartupInputs(named))
    await CalculatorRole(old).catch_up()

    changed = {name.upper(): replace(load(name), interval="4h") for name in CHANGED}
    assert await at_last(old) == released | changed
    told = [item for item in await all_outputs(old, Notice) if item.kind.startswith("redefin")]
    assert sorted(item.index for item in told if "given to serve" in item.text) == sorted(changed)


async def test_changed_shipped_definitions_that_are_not_named_stay_and_serve_says_so(old, caplog):
    await given_to_old_release(old, *(released := released_definitions()).values())
    await upgrade(old)
    with caplog.at_level("INFO"):
        await log_startup_inputs(old, StartupInputs())
    last = await at_last(old)
    assert "2024-11-29 13:00" in last["BITCOIN-RC40"].close.half_days
    assert {name: without_half_days(definition) for name, definition in last.items()} == released
    told = [text.split()[0].lower() for text in caplog.messages if "this release ships another" in text]
    assert told == sorted(CHANGED)


async def test_a_changed_shipped_definition_does_not_undo_an_operators_change(old):
    released = released_definitions()["CRYPTO-MARKET"]
    await given_to_old_release(old, released)
    await old.append(Define(by_operator := replace(released, decimals=4), who="operator"))
    await old.append(UPGRADE)
    for _ in range(2):
        await log_startup_inputs(old, StartupInputs([load("crypto-market")], interval="4h"))
    assert await at_last(old) == {"CRYPTO-MARKET": by_operator}
    assert [(item.kind, item.index) for item in await logged(old, Report)] == [
        ("definition-kept", "CRYPTO-MARKET")
    ]


async def test_no_loop_is_compiled_once_the_calculator_leads_an_old_log_or_upgrades_it(old, redis_url):
    command = sys.executable, "-m", "tests.support.compiled_loops", redis_url
    ran = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert (ran.returncode, ran.stdout) == (0, "[]\n"), ran.stderr


async def test_a_new_interval_does_not_wait_with_a_changed_file(old):
    await given_to_old_release(old, released := released_definitions()["CRYPTO-MARKET"])
    _, deferred = await log_startup_inputs(old, StartupInputs([load("crypto-market")], interval="1h"))
    assert await at_last(old) == {"CRYPTO-MARKET": replace(released, interval="1h")}
    await old.append(UPGRADE)
    await log_after_upgrade(old, deferred)
    assert await at_last(old) == {"CRYPTO-MARKET": replace(load("crypto-market"), interval="1h")}
