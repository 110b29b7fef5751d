"""How a command reaches the log of a data directory, whether or not `serve` is running."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from pathlib import Path

from msgspec.structs import replace

from engine.errors import InputError
from tickdex.log import Log, RedisSettings, RefusedError
from tickdex.log.embedded import Embedded
from tickdex.service.directory import InUseError, locked, read_record
from tickdex.settings import Settings, load_settings

PATIENCE = 10.0


@contextlib.asynccontextmanager
async def attach(
    data_dir: Path, redis: str | None = None, config: Path | None = None
) -> AsyncIterator[tuple[Log | None, Settings]]:
    """The log, unless there is none, and the settings: those of `config`, or else of the last `serve`."""
    record = read_record(data_dir)
    if config is None and record and record.config and Path(record.config).is_file():
        config = Path(record.config)
    settings = load_settings(config)
    url = redis or settings.redis.url or (record.redis if record else None)
    namespace = record.namespace if record else settings.redis.namespace
    if url is None and not data_dir.is_dir():
        raise InputError(f"{data_dir} does not exist. Pass the --data-dir that serve was given.")
    async with contextlib.AsyncExitStack() as stack:
        if url is None and (data_dir / "valkey").is_dir():
            server = Embedded(data_dir / "valkey")
            url = server.url
            with contextlib.suppress(InUseError):  # Then its holder runs the server.
                stack.enter_context(locked(data_dir))
                stack.push_async_callback(server.stop)
                await server.start()
        log = await connect(replace(settings.redis, url=url, namespace=namespace)) if url else None
        if log:
            stack.push_async_callback(log.close)
        try:
            yield log if log and log.exists else None, settings
        except ConnectionError as error:
            raise InputError(f"{error}. Try again when it is back.") from None


async def connect(settings: RedisSettings) -> Log:
    """Gives a server that is starting or failing over a little time."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return await Log.open(settings)
        except RefusedError as error:
            raise InputError(f"{error}.") from None
        except ConnectionError as error:
            if time.monotonic() > deadline:
                raise InputError(f"{error}. Check that it is running, and its address.") from None
        await asyncio.sleep(0.2)
