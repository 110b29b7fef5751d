import asyncio
import socket
import sys
from itertools import pairwise
from unittest import mock

import pytest
import uvloop

from engine.basics.times import MILLISECOND, SECOND
from engine.data.trades import Trade
from feeds.live import cadence
from feeds.live.batcher import TradeBatcher
from feeds.live.cadence import Cadence, until_next_beat
from tests.support.feeds import trades_in
from tests.support.waiting import until


def beats_of_two_seconds():
    moments = [1_700_000_000 * SECOND]
    while moments[-1] < moments[0] + 2 * SECOND:
        moments.append(moments[-1] + until_next_beat(moments[-1]))
    return [moment - moments[0] for moment in moments[1:]]


def test_no_trade_waits_over_50_ms_for_a_beat():
    assert all(0 < later - earlier <= 50 * MILLISECOND for earlier, later in pairwise(beats_of_two_seconds()))


def test_the_last_beat_is_just_before_a_boundary_and_the_next_leaves_room_for_its_value():
    beats = beats_of_two_seconds()
    assert SECOND - max(beat for beat in beats if beat < SECOND) <= 4 * MILLISECOND
    assert min(beat for beat in beats if beat >= SECOND) - SECOND >= 25 * MILLISECOND


async def test_trades_that_come_between_two_beats_are_written_together():
    written = []
    batcher = TradeBatcher(written.append)
    for number in range(3):
        batcher.add(Trade(1, "venue", "BTC-USD", 100, 1, number))
    assert not written
    await until(lambda: written)
    assert [[trade.id for trade in trades_in(payload)] for payload in written] == [[0, 1, 2]]


class Collector(asyncio.Protocol):
    data, lost = b"", False

    def data_received(self, data):
        self.data += data

    def connection_lost(self, error):
        self.lost = True


async def with_resting_socket(check, monkeypatch):
    """The beat comes only when `check` calls for it."""
    monkeypatch.setattr(cadence, "now", lambda: SECOND // 2)
    monkeypatch.setattr(cadence, "until_next_beat", lambda _: 1000 * SECOND)
    with socket.create_server(("127.0.0.1", 0)) as server:
        connecting = asyncio.get_running_loop().create_connection(Collector, *server.getsockname())
        transport, reader = await connecting
        with server.accept()[0] as venue:
            written = []
            rhythm = Cadence(lambda: written.append(reader.data))
            rhythm.rest(transport)
            await check(venue, reader, rhythm, written)
        transport.close()


async def waits_for_the_beat_and_is_read_before_the_write(venue, reader, rhythm, written):
    venue.sendall(b"trade")
    for _ in range(10):
        await asyncio.sleep(0)
    assert reader.data == b""
    rhythm._beat()
    assert await until(lambda: written) == [b"trade"]


async def is_read_at_once_in_a_burst(venue, reader, rhythm, written):
    venue.sendall(bytes(40_000))
    await until(lambda: reader.data)
    assert not written


async def keeps_even_a_burst_waiting_at_a_boundary(venue, reader, rhythm, written):
    [transport] = rhythm._resting
    with mock.patch.object(cadence, "now", lambda: 1_700_000_000 * SECOND):
        rhythm.rest(transport)
    venue.sendall(bytes(40_000))
    for _ in range(10):
        await asyncio.sleep(0)
    assert reader.data == b""
    rhythm._beat()
    await until(lambda: len(reader.data) == 40_000)


async def gives_its_last_bytes_when_the_venue_hangs_up(venue, reader, rhythm, written):
    venue.sendall(b"trade")
    venue.close()
    await until(lambda: reader.lost)
    rhythm._beat()
    assert await until(lambda: written) == [b"trade"]


@pytest.mark.skipif(sys.platform != "linux", reason="Sockets rest on Linux only.")
@pytest.mark.parametrize(
    "check",
    [
        waits_for_the_beat_and_is_read_before_the_write,
        is_read_at_once_in_a_burst,
        keeps_even_a_burst_waiting_at_a_boundary,
        gives_its_last_bytes_when_the_venue_hangs_up,
    ],
)
def test_a_resting_socket(check, monkeypatch):
    uvloop.run(with_resting_socket(check, monkeypatch))
