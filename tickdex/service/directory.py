"""The data directory, its lock, and `service.json`, which says what it holds and where its log is."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import Struct

from engine.basics.errors import InputError
from engine.basics.formats import check_json_format

FORMAT = 1
ROOT = Path("tickdex-data")
_NAME = "service.json"


class InUseError(InputError):
    """Another process holds the data directory."""


class _Versioned(Struct):
    format: int


class ServiceRecord(_Versioned):
    """The content of `service.json`.

    `redis` is a URL without its password, or None for the embedded server. `archive` is the archive's address
    from the settings, as an absolute path if it is a folder.
    """

    simulated: bool
    namespace: str
    redis: str | None
    config: str | None = None
    archive: str | None = None


def default_directory(simulated: bool | None = None, namespace: str = "main") -> Path:
    """Returns the default data directory. Unless told which, it prefers the one of real data."""
    live, simulation = (
        ROOT / (kind if namespace == "main" else f"{kind}-{namespace}") for kind in ("live", "simulated")
    )
    if simulated is None:
        simulated = simulation.exists() and not live.exists()
    return simulation if simulated else live


def read_record(folder: Path) -> ServiceRecord | None:
    try:
        data = (folder / _NAME).read_bytes()
        check_json_format(str(folder / _NAME), data, FORMAT)
        return msgspec.json.decode(data, type=ServiceRecord)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (msgspec.DecodeError, OSError) as error:
        raise InputError(f"{folder / _NAME} cannot be read: {error}. Restore it, or delete it.") from None


def check_record(folder: Path, record: ServiceRecord) -> None:
    """Refuses a directory that holds another kind of data, or another namespace's."""
    known = read_record(folder)
    if known and known.simulated != record.simulated:
        raise InputError(
            f"{folder} holds {'simulated' if known.simulated else 'real'} data, and simulated and real data "
            "never mix. "
            f"{'Pass' if known.simulated else 'Leave out'} --simulate, or choose another --data-dir."
        )
    if known and known.namespace != record.namespace:
        raise InputError(
            f"{folder} belongs to the namespace {known.namespace}. "
            f"Pass --namespace {known.namespace}, or choose another --data-dir."
        )
    if known and known.redis and not record.redis:
        raise InputError(
            f"The log of {folder} is at {known.redis}. Pass --redis {known.redis}, or, to go on from the "
            f"archive on the embedded server, delete {folder / _NAME}."
        )


def write_record(folder: Path, record: ServiceRecord) -> None:
    if read_record(folder) != record:
        partial = folder / f".{_NAME}.{os.urandom(4).hex()}"
        with partial.open("wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode(record)) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        partial.replace(folder / _NAME)


@contextlib.contextmanager
def locked(folder: Path, *, shared: bool = False) -> Iterator[None]:
    """Locks the directory. Only processes that each run some roles against one Redis may share it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "lock").open("ab")
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Choose another --data-dir."
        ) from None
    with file:
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InUseError(
                f"{folder} is in use by another tickdex process. Stop that, or choose another --data-dir."
            ) from None
        yield
