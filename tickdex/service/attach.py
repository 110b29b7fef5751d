"""How a command reaches the log of a data directory, whether or not `serve` is running."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from pathlib import Path

from msgspec.structs import replace

from engine.basics.errors import InputError
from tickdex.log import Log, RefusedError, TroubleError
from tickdex.log.embedded import EmbeddedServer
from tickdex.log.settings import Url
from tickdex.service.directory import InUseError, ServiceRecord, locked, read_record
from tickdex.settings import Settings, load_settings

PATIENCE = 10.0


@contextlib.asynccontextmanager
async def attach(
    data_dir: Path, redis: str | None = None, config: Path | None = None
) -> AsyncIterator[tuple[Log | None, Settings]]:
    """Yields the log, or None if there is none, and the settings of `config` or of the last `serve`."""
    record = read_record(data_dir)
    settings = _as_served(record, config) if record else load_settings(config)
    url = redis or settings.redis.url
    if url is None and not data_dir.is_dir():
        raise InputError(f"{data_dir} does not exist. Pass the --data-dir that serve was given.")
    async with contextlib.AsyncExitStack() as stack:
        if url is None and (data_dir / "valkey").is_dir():
            server = EmbeddedServer(data_dir / "valkey")
            url = server.url
            with contextlib.suppress(InUseError):  # Then `serve` is running, and so is its server.
                stack.enter_context(locked(data_dir))
                stack.push_async_callback(server.stop)
                await server.start()
        log = Log(replace(settings.redis, url=url)) if url else None
        if log:
            stack.push_async_callback(log.close)
            await connect(log)
        try:
            yield log if log and log.exists else None, settings
        except TroubleError as error:
            raise InputError(f"{error}.") from None
        except ConnectionError as error:
            raise InputError(f"{error}. Try again when it is back.") from None


def _as_served(record: ServiceRecord, config: Path | None) -> Settings:
    """Returns the settings that `serve` ran with, options included, unless `config` is another file."""
    own = Path(record.config) if record.config else None
    if config and config.resolve() != own:
        settings = load_settings(config)
        url, archive = settings.redis.url or record.redis, settings.archive
    else:
        there = own is not None and own.is_file()
        if not there and (record.archive or "").startswith("s3://"):
            raise InputError(f"{own}, which says how to reach the archive, is gone. Pass --config.")
        settings = load_settings(own if there else None)
        url, archive = (
            settings.redis.url,
            replace(settings.archive, url=record.archive or settings.archive.url),
        )
        if not url or Url.parse(url).shown != record.redis:  # The file's own may have the password.
            url = record.redis
    redis = replace(settings.redis, url=url, namespace=record.namespace)
    return replace(settings, redis=redis, archive=archive)


async def connect(log: Log) -> None:
    """Connects to the log, and gives a server that is starting or failing over a little time."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return await log.connect()
        except RefusedError as error:
            raise InputError(f"{error}.") from None
        except ConnectionError as error:
            if time.monotonic() > deadline:
                raise InputError(f"{error}. Check that it is running, and its address.") from None
        await asyncio.sleep(0.2)
