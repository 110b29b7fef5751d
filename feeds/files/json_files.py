"""Reads trades from JSON: recordings of websocket frames, and saved answers of Kraken's REST API."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import IO

import msgspec

from engine.basics.errors import InputError
from feeds.files.limits import LONGEST_JSON, limited_lines
from feeds.files.options import ReadOptions, Warn
from feeds.files.sheet import Header, Sheet, text_columns

_HEADER = ["time", "venue", "symbol", "price", "size", "id", "received"]


class _Line(msgspec.Struct):
    frame: str
    recv: float | None = None
    venue: str | None = None


def json_sheet(name: str, reopen: Callable[[], IO[str]], options: ReadOptions, warn: Warn) -> Sheet:
    with reopen() as text:
        start = text.read(1 << 16)
    if '"frame"' not in start.lstrip().partition("\n")[0]:
        return _kraken(name, reopen)
    rows = partial(_recorded, name, reopen, options.venue)
    return Sheet(
        name,
        Header(_HEADER),
        lambda positions: text_columns((row for _, row in rows(warn)), positions),
        lambda row: f"line {next(islice(rows(lambda _: None), row, None))[0]}",
        form="a recording of frames",
    )


def _recorded(
    name: str, reopen: Callable[[], IO[str]], venue: str | None, warn: Warn
) -> Iterator[tuple[int, list[str]]]:
    from feeds.venues.recording import Recording, UnreadableFrameError

    recordings: dict[str, Recording] = {}
    first_fault, unreadable, found = "", 0, 0
    with reopen() as text:
        for number, line in enumerate(limited_lines(name, text), 1):
            try:
                recorded = msgspec.json.decode(line, type=_Line) if line.strip() else None
                if not recorded:
                    continue
                if not (source := recorded.venue or venue):
                    raise InputError(f"{name} is a recording that does not name its venue. Pass --venue.")
                if source not in recordings:
                    recordings[source] = Recording(source.lower())
                trades = recordings[source].read(recorded.frame)
            except (msgspec.DecodeError, UnreadableFrameError) as error:
                first_fault, unreadable = first_fault or f"line {number}: {error}", unreadable + 1
                continue
            for trade in trades:
                found += 1
                yield number, ["" if value is None else str(value) for value in (*trade, recorded.recv)]
    if unreadable:
        warn(f"{name}, {first_fault}. Unreadable lines are skipped, {unreadable:,} in all.")
    if not found:
        warn(f"{name} has no trades of {', '.join(recordings) or 'any venue'}. Is --venue right?")


def _kraken(name: str, reopen: Callable[[], IO[str]]) -> Sheet:
    # {"error":[],"result":{"XBTUSD":[["88000.1","0.002",1767225600.12,"b","l","",4711]],"last":"..."}}
    with reopen() as text:
        if len(content := text.read(LONGEST_JSON + 1)) > LONGEST_JSON:
            raise InputError(
                f"{name} is JSON of more than the limit of {LONGEST_JSON:,} characters. Save it as CSV."
            )
    try:
        result = json.loads(content, parse_float=str, parse_int=str)["result"]
        rows = [
            [trade[2], "kraken", pair, trade[0], trade[1], trade[6] if len(trade) > 6 else "", ""]
            for pair, trades in result.items()
            if pair != "last"
            for trade in trades
        ]
        if any(trade[3] not in ("b", "s") for pair in result.keys() - {"last"} for trade in result[pair]):
            raise ValueError  # Kraken's candles come in the same wrapping.
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            f"{name} is JSON, but neither a recording of frames nor Kraken's trades. Save it as CSV."
        ) from None
    return Sheet(
        name,
        Header(_HEADER),
        partial(text_columns, rows),
        lambda row: f"trade {row + 1}",
        form="Kraken's JSON",
    )
