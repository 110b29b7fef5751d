"""Reads trades from recorded frames, whichever of a venue's APIs they came from."""

from engine.data.trades import Trade
from feeds.venues import apis
from feeds.venues.venue import UNREADABLE


class UnreadableFrameError(ValueError):
    """A recorded frame that none of the venue's APIs could have sent."""


class Recording:
    """Reads the frames of one recording, in order. Repeated trades are passed on."""

    def __init__(self, venue: str) -> None:
        self._name = venue
        self._readers = [protocol() for protocol in apis(venue).values()]

    def read(self, frame: str | bytes) -> list[Trade]:
        trades = []
        try:
            for reader in self._readers:
                reader.signals.clear()
                found = reader.read(frame.encode() if isinstance(frame, str) else frame)
                for native, trade_id, time, price, size in found:
                    if native.split() != [native]:
                        raise ValueError(f"{native!r} is not the name of a market")
                    trades.append(Trade(time, self._name, reader.symbol(native), price, size, trade_id))
        except UNREADABLE as error:
            raise UnreadableFrameError(f"not a readable {self._name} frame: {error}") from None
        return trades
