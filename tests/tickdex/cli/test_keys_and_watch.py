import asyncio
import os
import sys

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server
from rich.console import Console

from engine.messages.views import IndexView
from publishers.http.messages import Timetables
from publishers.http.revisions import unrevised
from tests.support.redis import free_port
from tests.support.source import (
    DISPUTE,
    GAP,
    START,
    at,
    close,
    correction,
    defined,
    flagged,
    notice,
    serving_http,
    staged,
    value,
)
from tickdex.client.rest import Rest
from tickdex.client.terminal import Screen, list_indices


async def start(*args, key=""):
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
    command = sys.executable, "-m", "tickdex", *map(str, args)
    return await asyncio.create_subprocess_exec(*command, env=os.environ | {"TICKDEX_KEY": key}, **pipes)


async def run(*args):
    process = await start(*args)
    out, err = await process.communicate()
    return process.returncode, out.decode(), err.decode()


async def test_a_key_made_on_the_command_line_watches_until_it_is_revoked(tmp_path):
    async with staged(tmp_path, simulated=True) as stage:
        await stage.publish(defined("A"), defined("B"), value("A", 0, "1.00"), value("B", 0, "2.00"))
        _, key, _ = await run("keys", "add", "desk", "--read", "A", "--data-dir", tmp_path)
        async with serving_http(stage, public=False) as server:
            watch = await start("watch", "--port", server.port, key=key)
            assert await watch.stdout.readline() == b"time,index,level,status,simulated\n"
            assert await watch.stdout.readline() == b"2023-03-11T14:00:00Z,A,1.00,ok,true\n"
            await stage.publish(correction(value("A", 0, "1.00"), "1.50"))
            said = await watch.stderr.readline()
            assert said == b"A at 2023-03-11T14:00:00Z is corrected to 1.50: late trades\n"
            assert (await run("keys", "revoke", "desk", "--data-dir", tmp_path))[0] == 0
            out, err = await watch.communicate()
    assert (watch.returncode, out, err) == (2, b"", b"Error: Set TICKDEX_KEY to a valid API key.\n")
    _, listing, _ = await run("keys", "list", "--data-dir", tmp_path)
    assert listing.splitlines()[1].startswith(f"desk,{key[:12]},A,,no,")
    assert listing.endswith("Z\n") and key[12:].strip() not in listing


async def test_no_key_can_be_made_to_push_as_an_exchange(tmp_path):
    status, out, err = await run("keys", "add", "desk", "--push", "kraken", "--data-dir", tmp_path)
    assert (status, out, "kraken-vendor" in err) == (2, "", True)


async def test_watching_nothing_says_how_to_start_it():
    status, _, err = await run("watch", "--port", free_port())
    assert (status, "Start `tickdex serve`" in err) == (2, True)


@pytest.mark.parametrize("knows_short", [True, False], ids=["today", "0.1.0"])
async def test_indices_are_listed_without_holidays_unless_the_server_is_too_old(tmp_path, knows_short):
    message = defined("A")
    message.definition["calendar"] = {"centres": ["CH"], "holidays": ["CH 2025 01-01"]}

    async def as_released(request):
        """Release 0.1.0 refuses a parameter that it does not know."""
        if "short" in request.query:
            return web.json_response({"type": "error", "code": "bad_request", "message": "No."}, status=400)
        async with server.session.get(request.path_qs) as answer:
            return web.Response(body=await answer.read())

    old = web.Application()
    old.router.add_get("/v1/indices", as_released)
    async with staged(tmp_path) as stage, serving_http(stage) as server, Server(old) as released:
        await stage.publish(message)
        rest = Rest(f"http://127.0.0.1:{server.port if knows_short else released.port}", None, None)
        (listed,) = await asyncio.to_thread(list_indices, rest)
    assert (listed.id, "holidays" in listed.definition["calendar"]) == ("A", not knows_short)


def drawn(screen, seconds):
    console = Console(width=100, color_system=None)
    with console.capture() as captured:
        console.print(screen.draw(at(seconds)))
    return [" ".join(line.split()) for line in captured.get().splitlines()]


def test_the_table_shows_the_change_since_the_revised_close_and_when_values_stop():
    screen, day = Screen([]), close("A", -1, "1000.00")
    for message in (
        defined("A"),
        unrevised(day),
        correction(day, "2000.00"),
        unrevised(value("A", 0, "2050.00")),
    ):
        screen.take(message)
    screen.take(notice("[bold]\x1b[2Jtext"))

    assert drawn(screen, 3)[1:] == [
        "A 2,050.00 USD +2.50% 2,000.00 14:00:00 3s ok",
        "14:00:00 [bold] [2Jtext",
    ]
    assert drawn(screen, 180)[1].endswith("3m not updating")


def test_the_table_says_why_a_number_is_flagged_and_why_values_rest():
    screen = Screen([])
    screen.take(defined("A"))
    screen.take(unrevised(flagged(close("A", -1, "100.00"), GAP)))
    screen.take(unrevised(flagged(value("A", 0, "101.00"), DISPUTE)))
    assert drawn(screen, 3)[1:] == [
        "A 101.00 USD +1.00% 100.00 stale 14:00:00 3s stale: disputed",
        "A value, BTC (disputed): kraken has 65,000, and okx 42,899.",
        "A close, ETH (partial): The log covers 40% of the window.",
    ]
    tomorrow = IndexView(START.date(), at(90_000), at(90_300), values_from=at(80_000))
    screen.timetables = Timetables(START, {"A": tomorrow}, [], [])
    assert drawn(screen, 79_000)[1].endswith("closed")
    assert drawn(screen, 80_060)[1].endswith("not updating")
    screen.timetables = Timetables(START, {}, [], ["A"])
    assert drawn(screen, 80_060)[1].endswith("ended")


async def test_in_a_pipe_the_columns_stay_and_flags_are_told_when_they_change(tmp_path):
    async with staged(tmp_path) as stage, serving_http(stage) as server:
        await stage.publish(defined("A"), flagged(value("A", 0, "1.00"), DISPUTE))
        watch = await start("watch", "--port", server.port)
        assert await watch.stdout.readline() == b"time,index,level,status\n"
        revised = flagged(correction(close("A", -1, "2.00"), "2.50"), GAP)
        await stage.publish(flagged(value("A", 15, "1.00"), DISPUTE), value("A", 30, "1.00"), revised)
        said = [(await watch.stderr.readline()).decode().strip() for _ in range(3)]
        watch.terminate()
        out, _ = await watch.communicate()
    assert [row.split(b",")[-1] for row in out.split()] == [b"stale", b"stale", b"ok"]
    assert said == [
        "A at 2023-03-11T14:00:00Z is flagged for BTC (disputed): kraken has 65,000, and okx 42,899.",
        "A at 2023-03-11T14:00:30Z is no longer flagged.",
        "The close of A for 2023-03-10 is corrected to 2.50 (stale: partial): late trades",
    ]
