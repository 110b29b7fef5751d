"""Payloads on disk while Redis is away: a folder for each writer, a file for each run of its payloads.

A writer locks its folder, so an unlocked one was left by a process that has ended.
"""

import os
import shutil
import struct
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import msgspec

from engine.basics.errors import InputError
from engine.basics.formats import check_format
from publishers.disk import flush
from tickdex.log.embedded import try_lock

FORMAT = 1
_HEADER = struct.Struct("<3sBI")  # "TXS", the format, and the CRC-32 of a MessagePack list of payloads.


class Spool:
    """One writer's folder of payloads that Redis does not have yet, oldest first."""

    def __init__(self, folder: Path, lock: BinaryIO) -> None:
        self.folder = folder
        self.writer = folder.name
        self.files = deque((path, path.stat().st_size) for path in sorted(folder.glob("*.spool")))
        self.size = sum(size for _, size in self.files)
        self._lock = lock

    @classmethod
    def create(cls, folder: Path) -> "Spool":
        # The folder is locked before it gets its name, so that nobody takes it for abandoned.
        hidden = folder.with_name(f".{folder.name}")
        hidden.mkdir(parents=True, exist_ok=True)
        lock = try_lock(hidden / "lock")
        assert lock
        return cls(hidden.rename(folder), lock)

    @classmethod
    def abandoned(cls, root: Path) -> Iterator["Spool"]:
        for folder in sorted(root.glob("[!.]*/")):
            try:
                if lock := try_lock(folder / "lock"):
                    yield cls(folder, lock)
            except FileNotFoundError:
                continue  # Another process has just finished with it.

    def write(self, first: int, payloads: Sequence[bytes]) -> tuple[Path, int]:
        """Blocks until the file is on disk; `add` then queues it."""
        body = msgspec.msgpack.encode(payloads)
        data = _HEADER.pack(b"TXS", FORMAT, zlib.crc32(body)) + body
        return write_durably(self.folder / f"{first:016}.spool", data), len(data)

    def add(self, file: tuple[Path, int]) -> None:
        self.files.append(file)
        self.size += file[1]

    def oldest(self) -> tuple[int, list[bytes]]:
        """Returns the number of the oldest file's first payload, and its payloads."""
        path = self.files[0][0]
        data = path.read_bytes().ljust(_HEADER.size)
        magic, version, checksum = _HEADER.unpack_from(data)
        if magic == b"TXS":
            check_format(str(path), version, FORMAT)
        if magic != b"TXS" or zlib.crc32(data[_HEADER.size :]) != checksum:
            raise InputError(f"{path} is damaged")
        return int(path.stem), msgspec.msgpack.decode(data[_HEADER.size :], type=list[bytes])

    def drop_oldest(self) -> None:
        path, size = self.files.popleft()
        self.size -= size
        path.unlink(missing_ok=True)

    def close(self, *, remove: bool) -> None:
        if remove:
            shutil.rmtree(self.folder, ignore_errors=True)
        self._lock.close()


def write_durably(path: Path, data: bytes) -> Path:
    """Writes a file so that it appears whole or not at all, and survives a power loss."""
    partial = path.with_suffix(".partial")
    with partial.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    flush(path.parent)
    return path
