import msgspec
import pytest

from feeds.live.frames import FrameReader
from feeds.venues.binance import Binance


def trade(number, time=1_772_443_800_125):
    event = {"e": "aggTrade", "s": "BTCUSDT", "a": number, "p": "64000.5", "q": "0.25", "T": time}
    return msgspec.json.encode({"stream": "btcusdt@aggTrade", "data": event})


def taken(*frames):
    reader, unreadable = FrameReader(Binance(), print), []
    reader.frames = list(frames)
    return reader.take(lambda frame, _: unreadable.append(frame)), unreadable


def test_frames_that_are_read_together_give_their_trades_in_order():
    assert Binance().read_all([trade(1), trade(2, 1_772_443_800_125_999)]) == [
        ("BTCUSDT", 1, 1_772_443_800_125_000, 64000.5, 0.25),
        ("BTCUSDT", 2, 1_772_443_800_125_999, 64000.5, 0.25),
    ]


@pytest.mark.parametrize("bad", [b"", b"{", b"\xff", trade(7) + trade(8), trade(-1)])
def test_an_unreadable_frame_costs_its_neighbours_nothing(bad):
    trades, unreadable = taken(trade(1), bad, trade(2))
    assert ([found[1] for found in trades], unreadable) == ([1, 2], [bad[:200]])


def test_unreadable_frames_alone_are_no_sign_of_life():
    assert taken(b"{") == (None, [b"{"])
    assert taken(b'{"result":null,"id":1}') == ([], [])
