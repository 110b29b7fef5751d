"""Keeps each index's newest value and close, with corrections applied, and writes them as FIX entries."""

import asyncio
import contextlib
from dataclasses import dataclass, field
from urllib.parse import quote

from engine.data.doubts import status_of
from engine.messages.outputs import Close, Correction, Defined, Output, Value
from publishers.fix.wire import Fields, Tag
from publishers.latest import load_latest
from publishers.source import Source, TooOldError

VALUE, CLOSE = "3", "5"  # The values of MDEntryType (269).
MOST_DOUBTS = 20  # The most doubts that one entry's Text lists.
Level = Value | Close | Correction


def entry_type(level: Level) -> str:
    return CLOSE if isinstance(level, Close) or getattr(level, "of", None) == "close" else VALUE


def entry(level: Level, currency: str) -> Fields:
    """Returns an entry's fields from MDEntryPx on. Snapshots (W) and updates (X) have the same ones."""
    warming = not isinstance(level, Correction) and level.warming
    marks = {"warming": warming, "delayed": level.delayed, "simulated": level.simulated}
    words = [f"status={level.status}"]
    if date := getattr(level, "date", None):
        words.append(f"date={date}")
    if isinstance(level, Correction):
        words.append(f"revision={level.revision}")
    words += [f"{name}=Y" for name, on in marks.items() if on]
    if level.flags:
        words += [f"flags={','.join(level.flags)}", f"doubts={_doubts(level)}"]
    return [
        (Tag.MDEntryPx, level.level),
        (Tag.Currency, currency),
        (Tag.MDEntryDate, f"{level.time:%Y%m%d}"),
        (Tag.MDEntryTime, f"{level.time:%H:%M:%S}"),
        (Tag.QuoteCondition, "I" if level.status != "ok" or level.simulated else None),  # Non-firm.
        (Tag.TradeCondition, "I" if level.delayed else None),  # Reported late.
        (Tag.QuoteEntryID, level.seq),
        (Tag.Text, " ".join(words)),
    ]


def _doubts(level: Level) -> str:
    """Lists the doubts, with those that make the status stale first. Names are percent-encoded to ASCII."""
    ranked = sorted(level.doubts, key=lambda doubt: status_of([doubt]) == "ok")
    pairs = list(dict.fromkeys(f"{doubt.flag}:{quote(doubt.asset, safe='/')}" for doubt in ranked))
    return ",".join(pairs[:MOST_DOUBTS] + ["..."] * (len(pairs) > MOST_DOUBTS))


class NewestLevels(dict[str, Level]):
    """One index's newest value and close, by entry type."""

    def take(self, level: Level) -> bool:
        """Keeps the level and returns True, unless it corrects an older level than the one held."""
        known = self.get(entry_type(level))
        if known and (known.time, known.seq) > (level.time, level.seq):
            return False
        self[entry_type(level)] = level
        return True


@dataclass
class Listing:
    currency: str = ""
    codes: dict[str, str] = field(default_factory=dict)  # The keys are isin, ric and bloomberg.
    newest: NewestLevels = field(default_factory=NewestLevels)


class Listings(dict[str, Listing]):
    """Every index by its id, with its identifiers and newest levels."""

    def take(self, message: Output) -> None:
        if isinstance(message, Defined):
            listing = self.setdefault(message.index, Listing())
            listing.currency = message.definition.get("currency", "USD")
            listing.codes = message.definition.get("identifiers", {})
        elif isinstance(message, Level):
            self.setdefault(message.index, Listing()).newest.take(message)


class Levels:
    """Follows the output stream once for all sessions, so that a snapshot as of `seq` is always ready."""

    def __init__(self, source: Source) -> None:
        self.seq = 0
        self.listings = Listings()
        self.loaded = asyncio.Event()
        self._source = source

    async def run(self) -> None:
        while True:
            with contextlib.suppress(ConnectionError, TooOldError):
                listings = Listings()
                self.seq, self.listings = await load_latest(self._source, listings.take), listings
                self.loaded.set()
                async for messages in self._source.follow(self.seq):
                    for message in messages:
                        listings.take(message)
                    self.seq = messages[-1].seq
            await asyncio.sleep(0.2)
