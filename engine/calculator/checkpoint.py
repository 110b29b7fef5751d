"""The stored form of a calculator: "TXC", the format number, then MessagePack compressed with zlib."""

import zlib
from decimal import Decimal

import msgspec
from msgspec import Struct

from engine.calculator.track import Progress
from engine.errors import InputError, NewerFormatError
from engine.pricing.book import SavedBook

FORMAT = 1
_MAGIC = b"TXC"


class SavedTrack(Struct):
    define: bytes  # The input that would bring the index back as it is now.
    progress: Progress


class Checkpoint(Struct):
    time: int
    seq: int
    live: bool
    simulated: bool
    reference: bytes
    overrides: dict[str, Decimal]
    excluded: list[str]
    pending: list[bytes]
    revisions: dict[str, int]
    corrected_at: int
    books: list[SavedBook]
    tracks: list[SavedTrack]


def encode(checkpoint: Checkpoint) -> bytes:
    body = msgspec.msgpack.encode(checkpoint)
    return _MAGIC + bytes([FORMAT]) + zlib.compress(body, 1)


def decode(data: bytes) -> Checkpoint:
    if len(data) < 4 or not data.startswith(_MAGIC):
        raise InputError("A checkpoint is damaged: it does not begin like one.")
    if data[3] != FORMAT:
        raise NewerFormatError("A checkpoint", data[3], FORMAT)
    try:
        return msgspec.msgpack.decode(zlib.decompress(data[4:]), type=Checkpoint)
    except (zlib.error, msgspec.DecodeError) as error:
        raise InputError(f"A checkpoint is damaged: {error}") from None
