"""Outputs as Redis holds them: pages of JSON lines, each under the `seq` of its last message."""

from collections.abc import Iterable, Sequence
from itertools import chain

import msgspec

from engine import outputs
from engine.outputs import Composition, Correction, Notice, Output

PAGE = 256

_decoder = msgspec.json.Decoder(Output)


def pack(messages: Sequence[Output]) -> list[bytes | int]:
    """Each page's last seq, then its text."""
    packed: list[bytes | int] = []
    for start in range(0, len(messages), PAGE):
        page = messages[start : start + PAGE]
        packed += page[-1].seq, b"\n".join(map(outputs.encode, page))
    return packed


def unpack(pages: Iterable[bytes], kind: str | None = None) -> list[Output]:
    text = b"\n".join(pages)
    if kind:
        tag = b'{"type":"%s"' % kind.encode()
        text = b"\n".join(line for line in text.split(b"\n") if line.startswith(tag))
    messages: list[Output] = _decoder.decode_lines(text)
    return messages


def newest(messages: Iterable[Output]) -> list[bytes]:
    """Fields and values for the hash of each index's latest message of each kind."""
    found: dict[str, Output] = {}
    for message in messages:
        if isinstance(message, Composition):
            found[f"{message.index} {message.kind}"] = message
        elif not isinstance(message, Notice | Correction):
            found[f"{message.index} {message.__struct_config__.tag}"] = message
    return list(chain.from_iterable((name.encode(), outputs.encode(item)) for name, item in found.items()))
