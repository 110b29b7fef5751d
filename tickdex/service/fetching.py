"""The job that fetches the reference data which the log's definitions need."""

import asyncio
import contextlib
from functools import partial

from engine.definition import Definition, parse
from engine.messages.outputs import Defined
from feeds.providers import PROVIDERS
from feeds.providers.settings import ProviderSettings
from feeds.providers.sync import FetchRecord, ProviderSync
from tickdex.log import Log

_LOOK_EVERY = 10  # Seconds between looks for definitions that operators have added or changed.


async def keep_fetching(log: Log, settings: ProviderSettings) -> None:
    definitions: list[Definition] = []
    async with contextlib.AsyncExitStack() as stack:
        tasks = []
        for name in dict.fromkeys(settings.use):
            provider, memory = await stack.enter_async_context(PROVIDERS[name](settings)), f"fetched {name}"
            record = FetchRecord.load(await log.memory.recall(memory))
            sync = ProviderSync(provider, record, log.append, partial(log.memory.remember, memory))
            tasks.append(asyncio.create_task(sync.run(lambda: definitions)))
            stack.callback(tasks[-1].cancel)
        seen: list[int] = []
        while tasks:
            defined = [message for message in (await log.latest()).messages if isinstance(message, Defined)]
            if seen != (seen := [message.seq for message in defined]):
                definitions = [parse(message.definition) for message in defined]
            pause = _LOOK_EVERY if definitions else 0.2
            failed, _ = await asyncio.wait(tasks, timeout=pause, return_when=asyncio.FIRST_EXCEPTION)
            for task in failed:
                task.result()
