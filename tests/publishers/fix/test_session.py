import asyncio
import random
import socket

import pytest
import uvloop

from publishers.access import Access, AccessSettings
from publishers.fix.levels import Levels
from publishers.fix.session import Session, SharedState
from publishers.fix.settings import FixSettings
from tests.support.fix import framed, logged_on, raw_client, request, serving_fix
from tests.support.source import value
from tests.support.waiting import until


async def log_out(vendor):
    vendor.send("35=5|")
    (answer,) = await vendor.rest()
    assert answer[35] == "5"


async def test_numbers_go_on_exactly_after_a_restart(listed):
    async with serving_fix(listed) as port, logged_on(port) as vendor:
        await vendor.ask(request("r", "A"))
        await log_out(vendor)
    async with serving_fix(listed) as port:
        async with raw_client(port) as vendor:
            assert (await vendor.log_on(number=4)).only(35, 34) == ("A", "4")
            await log_out(vendor)
        async with raw_client(port) as vendor:
            assert (await vendor.log_on())[58] == "MsgSeqNum too low, expecting 6 but received 1"
            await vendor.rest()
        async with raw_client(port) as vendor:
            assert (await vendor.log_on(extra="141=Y|")).only(35, 34, 141) == ("A", "1", "Y")


async def test_a_publisher_that_takes_over_uses_no_number_twice_and_fills_the_gap(listed, port):
    async with logged_on(port) as first, serving_fix(listed) as other, raw_client(other) as second:
        await first.ask(request("r", "A"))
        await listed.publish(*(value("A", n, "1") for n in range(1, 1201)))
        used = [int((await first.next())[34]) for _ in range(1200)][-1]
        number = int((await second.log_on(number=first.number))[34])
        assert number > used
        second.send(f"35=2|7={used + 1}|16=0|")
        while (fill := await second.next())[35] != "4":
            number = int(fill[34])
        assert fill.only(34, 43, 123, 36) == (str(used + 1), "Y", "Y", str(number + 1))
        assert (await first.next())[58] == "This session has logged on elsewhere."


async def test_a_second_logon_does_not_disturb_the_first(port):
    async with logged_on(port) as first, raw_client(port) as second:
        assert (await second.log_on())[58] == "This session is logged on already."
        await second.rest()
        assert (await first.ask("35=1|112=x|")).only(35, 34) == ("0", "2")


async def test_a_request_ahead_of_a_gap_is_answered_once(port):
    async with logged_on(port) as vendor:
        garbled = vendor.frame("35=0|")
        vendor.writer.write(garbled.replace(b"VENDOR", b"VENDOS"))
        assert (await vendor.ask(request("r", "A"))).only(35, 7, 16) == ("2", "2", "0")
        assert (await vendor.next())[35] == "W"
        vendor.send("35=4|43=Y|123=Y|36=3|", number=2)
        vendor.send(request("r", "A") + "43=Y|")
        assert (await vendor.ask("35=1|112=x|")).only(35, 112) == ("0", "x")


async def test_a_request_of_an_earlier_connection_is_not_revived(port):
    async with raw_client(port) as vendor:
        await vendor.log_on(number=2)
        assert (await vendor.next()).only(35, 7) == ("2", "1")
        vendor.send(request("old", "A") + "43=Y|", number=1)
        assert (await vendor.ask("35=1|112=x|", number=3))[35] == "0"


async def test_a_sequence_reset_only_goes_forward(port):
    async with logged_on(port) as vendor:
        vendor.send("35=4|36=50|")
        assert (await vendor.ask("35=4|36=10|")).only(35, 371, 373) == ("3", "36", "5")
        assert (await vendor.ask("35=1|112=x|", number=50))[35] == "0"


async def test_a_silent_vendor_gets_heartbeats_then_a_test_request_then_a_logout(port):
    async with raw_client(port) as vendor:
        await vendor.log_on(heartbeat=1)
        messages = await vendor.rest()
    assert sorted({message[35] for message in messages}) == ["0", "1", "5"]
    assert messages[-1][58] == "A TestRequest had no answer within HeartBtInt (108)."


async def test_a_faulty_field_is_rejected_and_the_session_goes_on(port):
    faults = [
        ("35=1|", "112", "1"),
        ("35=1|112=|", "112", "4"),
        ("35=2|7=x|16=0|", "7", "6"),
        (request("r", "A").replace("146=1", "146=2"), "146", "16"),
        (request("r", "A", after=-1), "20001", "6"),
    ]
    async with logged_on(port) as vendor:
        for text, tag, reason in faults:
            assert (await vendor.ask(text)).only(35, 45, 371, 373) == (
                "3",
                str(vendor.number - 1),
                tag,
                reason,
            )


async def test_what_ends_a_session_is_said_in_its_logout(port):
    endings = {
        "must be TICKDEX": lambda vendor: vendor.frame("35=0|", target="OTHER"),
        "too far from ours": lambda vendor: vendor.frame("35=0|", time="20200101-00:00:00"),
        "too low": lambda vendor: vendor.frame("35=0|", number=1),
        "1 to 65536": lambda vendor: b"8=FIX.4.4\x019=65537\x01",
        "does not lead": lambda vendor: vendor.frame("35=0|").replace(b"35=0", b"35=0\x011=x"),
        "8=FIX.4.4": lambda vendor: vendor.frame("35=0|").replace(b"4.4", b"4.2"),
    }
    for number, (words, frame) in enumerate(endings.items()):
        async with logged_on(port, name=f"V{number}") as vendor:
            vendor.writer.write(frame(vendor))
            last = (await vendor.rest())[-1]
        assert last[35] == "5"
        assert words in last[58]


async def test_a_flood_is_cut_off(listed):
    async with serving_fix(listed, limits={"messages_per_second": 2}) as port, logged_on(port) as vendor:
        vendor.writer.write(b"".join(vendor.frame("35=0|") for _ in range(100)))
        assert (await vendor.next())[58] == "More than 2 messages a second were sent, which is the limit."


async def test_connections_are_limited_and_an_idle_one_gives_up_its_place(listed):
    async with (
        serving_fix(listed, limits={"connections": 1}) as port,
        logged_on(port),
        raw_client(port, "X") as more,
    ):
        assert (await more.log_on())[58] == "All 1 connections are in use."
    async with serving_fix(listed, limits={"stall": "1s"}) as port, raw_client(port) as idle:
        assert await idle.rest() == []


async def test_a_session_outlasts_an_outage_of_redis(listed, port):
    async with logged_on(port) as vendor:
        await vendor.ask(request("r", "A"))
        listed.redis.kill()
        assert (await vendor.ask("35=1|112=x|"))[35] == "0"
        assert (await vendor.ask(request("s", "B", action=0)))[270] == "200.00"
        async with raw_client(port, "LATE") as late:
            assert "not available" in (await late.log_on())[58]


async def test_damaged_messages_never_fail_the_acceptor(port, caplog):
    draw = random.Random(0)
    for number in range(40):
        async with logged_on(port, name=f"V{number}") as vendor:
            text = draw.choice(
                [request("r", "A", "48=B|22=8", after=2), "35=2|7=1|16=0|", "35=4|123=Y|36=9|"]
            )
            fields = vendor.frame(text).decode().split("\x01")[2:-2]
            for _ in range(2):
                at = draw.randrange(len(fields))
                tag = fields[at].partition("=")[0]
                fields[at] = draw.choice(
                    [f"{tag}=", f"{tag}=\xb2", f"{tag}={'9' * 30}", "x", "95=9|96=a", "10=1"]
                )
            vendor.writer.write(framed("|".join(fields) + "|"))
            vendor.send("35=5|", number=99)
            assert (await vendor.rest())[-1][35] == "5"
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@pytest.mark.parametrize("noticed_early", [False, True])
async def test_a_reset_connection_ends_its_session_cleanly_on_uvloop(listed, noticed_early):
    """The service runs on uvloop, which unlike asyncio refuses most calls on a transport that has closed."""
    access = Access(AccessSettings(), listed.folder, "127.0.0.1")
    shared = SharedState(listed.source, FixSettings(), access, Levels(listed.source))

    async def session():
        ours, vendors = socket.socketpair()
        reader, writer = await asyncio.open_connection(sock=ours)
        writer.write(b"unread")
        await writer.drain()
        vendors.close()  # With data unread, this resets the connection.
        if noticed_early:
            await until(writer.is_closing)
        await Session(shared, reader, writer).run(None)
        return writer.is_closing()

    assert await asyncio.to_thread(uvloop.run, session())
