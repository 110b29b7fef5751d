"""Connections to whichever server is now the primary for one namespace.

A namespace is one hash slot, so a single server, Sentinel and Cluster differ only in how that primary is
found. Nothing is ever sent twice from here: only the caller knows whether repeating a command is safe.
"""

import asyncio
import os
from collections.abc import Sequence
from typing import Any

import hiredis
from redis import exceptions
from redis.asyncio.connection import AbstractConnection, Connection, SSLConnection, UnixDomainSocketConnection

from engine.basics.errors import InputError
from tickdex.log.settings import Address, RedisSettings, Url

Argument = str | bytes | int
Command = Sequence[Argument]

TIMEOUT = 5.0
_SLOWEST = 2e6  # The slowest link that a timeout allows for, in bytes a second.
_MAX_IDLE = 16
_FAILURES = (exceptions.RedisError, OSError)


class TroubleError(ConnectionError):
    """Redis answers, but cannot do its job for now. The message has no address, so anyone may be shown it."""


class FullError(TroubleError):
    """Redis takes no new entries."""

    def __init__(self) -> None:
        super().__init__("Redis has reached its maxmemory, and refuses trades. Raise that limit")


class EmptyError(ConnectionError):
    """Redis answers, but holds no log: it is new, or has lost everything."""


class RefusedError(ConnectionError):
    """Redis refuses our credentials, our rights or its own certificate. Waiting will not help."""


class UpgradeFirstError(InputError):
    """An entry needs a later calculation than the log is on."""

    def __init__(self) -> None:
        super().__init__(
            "This needs the newest calculation, and the log is still on an earlier one. Upgrade the log "
            "first: stop every process of the older release, and start serve without --hold-upgrade."
        )


class Primary:
    """Finds the primary, keeps a few connections to it, and sends it commands."""

    def __init__(self, settings: RedisSettings, key: str) -> None:
        assert settings.url is not None
        self.url = Url.parse(settings.url)
        self._settings = settings
        self._key = key
        self._address: Address | None = None
        self._idle: list[AbstractConnection] = []
        self._closed = False
        for name in (settings.ca_file, settings.cert_file, settings.key_file):
            if name and not os.access(name, os.R_OK):
                raise InputError(f"{name}, named in [redis], cannot be read. Check its path and permissions.")

    async def call(self, *command: Argument) -> Any:
        return (await self.pipeline(command))[0]

    async def pipeline(self, *commands: Command) -> list[Any]:
        """Sends the commands together on one connection. Every failure is a `ConnectionError`."""
        connection = None
        try:
            address = self._address = self._address or await self._locate()
            connection = self._idle.pop() if self._idle else self._connect(address)
            replies = await _exchange(connection, commands)
        except BaseException as error:
            if connection is not None:
                await connection.disconnect(nowait=True)
            if not isinstance(error, _FAILURES):
                raise
            explained = self._explain(error)
            if not isinstance(explained, FullError | UpgradeFirstError):
                await self._forget()
            raise explained from None
        if address == self._address and len(self._idle) < _MAX_IDLE and not self._closed:
            self._idle.append(connection)
        else:
            await connection.disconnect(nowait=True)
        return replies

    async def follow_sentinel(self) -> None:
        """Leaves a primary that still answers but that Sentinel has replaced."""
        if self.url.sentinel_name and self._address:
            try:
                if await self._locate() != self._address:
                    await self._forget()
            except _FAILURES:
                return  # While no Sentinel answers, the present primary is the best guess.

    async def close(self) -> None:
        self._closed = True
        await self._forget()

    async def _forget(self) -> None:
        idle, self._idle, self._address = self._idle, [], None
        for connection in idle:
            await connection.disconnect(nowait=True)

    async def _locate(self) -> Address:
        """Asks every address at once, so that a dead one costs no time."""
        asked = [asyncio.create_task(self._primary_by(seed)) for seed in self.url.addresses]
        failure: Exception = ConnectionError()
        try:
            for answer in asyncio.as_completed(asked):
                try:
                    return await answer
                except _FAILURES as error:
                    failure = error
            raise failure
        finally:
            for task in asked:
                task.cancel()
            await asyncio.gather(*asked, return_exceptions=True)

    async def _primary_by(self, address: Address) -> Address:
        if name := self.url.sentinel_name:
            found = await self._ask(address, ("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name), sentinel=True)
            if not found:
                raise ConnectionError(f'Sentinel knows no primary called "{name}"')
            address = found[0].decode(), int(found[1])
        else:
            try:
                await self._ask(address, ("EXISTS", self._key))
            except exceptions.MovedError as moved:
                address = moved.host or address[0], moved.port
        if (await self._ask(address, ("ROLE",)))[0] != b"master":
            raise ConnectionError("it is a replica, not a primary")
        return address

    async def _ask(self, address: Address, command: Command, *, sentinel: bool = False) -> Any:
        connection = self._connect(address, sentinel=sentinel)
        try:
            return (await _exchange(connection, [command]))[0]
        finally:
            await connection.disconnect(nowait=True)

    def _connect(self, address: Address, *, sentinel: bool = False) -> AbstractConnection:
        options: dict[str, Any] = {"protocol": 2, "socket_timeout": None, "socket_read_size": 1 << 20}
        if sentinel:
            options["password"] = os.environ.get("TICKDEX_SENTINEL_PASSWORD")
        else:
            options |= {"db": self.url.db, "username": self.url.username, "password": self.url.password}
        if isinstance(address, str):
            return UnixDomainSocketConnection(path=address, **options)
        if not self.url.tls:
            return Connection(host=address[0], port=address[1], **options)
        return SSLConnection(
            host=address[0],
            port=address[1],
            ssl_ca_certs=self._settings.ca_file,
            ssl_certfile=self._settings.cert_file,
            ssl_keyfile=self._settings.key_file,
            **options,
        )

    def _explain(self, error: BaseException) -> Exception:
        text, where = str(error).rstrip(".") or "no answer", f"Redis at {self.url.shown}"
        if "TOONEW" in text:
            return UpgradeFirstError()
        if isinstance(error, exceptions.OutOfMemoryError):
            return FullError()
        if text.startswith("MISCONF"):
            return TroubleError("Redis cannot write to its disk, which may be full, and refuses all changes")
        if text.startswith("NOREPLICAS"):
            return TroubleError(
                "Redis has fewer replicas than its min-replicas-to-write, and refuses all changes"
            )
        if "NOLOG" in text:
            return EmptyError(f"{where} holds no log in the namespace {self._settings.namespace}")
        if isinstance(error, exceptions.AuthenticationError):
            return RefusedError(f"{where} refused the login. Check the user and TICKDEX_REDIS_PASSWORD")
        if isinstance(error, exceptions.NoPermissionError):
            return RefusedError(f"{where} refused a command: {text}. Grant it in the user's ACL")
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return RefusedError(f"{where} has a certificate that is not trusted ({text}). Set ca_file")
        return ConnectionError(f"{where} is not available: {text}")


def public_cause(error: object) -> str:
    """Says why a call failed without naming an address or a path, so that anyone may be shown it."""
    match error:
        case TroubleError():
            return str(error)
        case EmptyError():
            return "Redis holds no log"
        case RefusedError():
            return "Redis refuses Tickdex's login, rights or certificate"
        case OSError(strerror=str() as reason):
            return reason
    return "Redis does not answer"


def _pack(commands: Sequence[Sequence[Any]]) -> bytes:
    """Packs with hiredis alone. redis-py would first convert each argument in Python."""
    return b"".join([hiredis.pack_command(tuple(command)) for command in commands])


async def _exchange(connection: AbstractConnection, commands: Sequence[Command]) -> list[Any]:
    packed = _pack(commands)
    async with asyncio.timeout(TIMEOUT + len(packed) / _SLOWEST):
        await connection.send_packed_command(packed)
        return [await connection.read_response() for _ in commands]
