"""Outputs as Redis holds them: pages of JSON lines, each under the `seq` of its last message."""

from collections.abc import Iterable, Sequence
from itertools import chain

import msgspec

from engine.basics.times import to_micros
from engine.messages import outputs
from engine.messages.outputs import Composition, Correction, Notice, Output, Prices, Value

PAGE = 256
REGULAR = ("value", "prices")  # These come at every boundary. All other messages are called events.

_decoder = msgspec.json.Decoder(Output)


def pack(messages: Sequence[Output]) -> list[bytes | int]:
    """Returns four items a page: its last seq, its latest time, its text, and the text of its events."""
    packed: list[bytes | int] = []
    for start in range(0, len(messages), PAGE):
        page = messages[start : start + PAGE]
        lines = list(map(outputs.encode, page))
        events = [
            line for line, item in zip(lines, page, strict=True) if not isinstance(item, Value | Prices)
        ]
        packed += (
            page[-1].seq,
            to_micros(max(item.time for item in page)),
            b"\n".join(lines),
            b"\n".join(events),
        )
    return packed


def unpack(pages: Iterable[bytes]) -> list[Output]:
    messages: list[Output] = _decoder.decode_lines(b"\n".join(pages))
    return messages


def following(messages: Iterable[Output], after: int) -> list[Output]:
    """Returns the messages that follow `after` without a hole. Only a `lost` notice may skip numbers."""
    found = []
    for message in messages:
        if message.seq > after:
            if message.seq > after + 1 and not (isinstance(message, Notice) and message.kind == "lost"):
                break
            found.append(message)
            after = message.seq
    return found


def pick(pages: Iterable[bytes], kind: str, index: str | None) -> list[Output]:
    """Decodes only the messages of one kind. Values and prices are also narrowed to one index."""
    begins = b'\n{"type":"%b"' % kind.encode()
    if index is not None and kind in REGULAR:
        begins += b',"index":' + outputs.encode(index)
    text, lines = b"\n".join([b"", *pages, b""]), []
    at = text.find(begins)
    while at >= 0:
        end = text.index(b"\n", at + 1)
        lines.append(text[at + 1 : end])
        at = text.find(begins, end)
    return unpack(lines)


def newest(messages: Iterable[Output]) -> list[bytes]:
    """Returns fields and values for the hash of each index's latest message of each kind."""
    found: dict[str, Output] = {}
    for message in messages:
        if isinstance(message, Composition):
            found[f"{message.index} {message.kind}"] = message
        elif not isinstance(message, Notice | Correction):
            found[f"{message.index} {message.__struct_config__.tag}"] = message
    return list(chain.from_iterable((name.encode(), outputs.encode(item)) for name, item in found.items()))
