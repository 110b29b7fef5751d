"""One family of indices in Redis: its keys, under one hash tag, and how a write becomes durable."""

import contextlib
from typing import Any

from tickdex.log import scripts
from tickdex.log.connection import Command, Primary, RefusedError, TroubleError
from tickdex.log.settings import RedisSettings

_WAIT_FOR_DISK = ("WAITAOF", 1, 0, 3000)


class Namespace:
    """Runs scripts on a namespace's keys, and knows what its server can promise."""

    def __init__(self, settings: RedisSettings) -> None:
        self.name = settings.namespace
        self.keys = {name: f"tickdex:{{{self.name}}}:{name}" for name in scripts.KEYS}
        self.primary = Primary(settings, self.keys["state"])
        self.replicas = settings.replicas or 0
        self.waits_for_disk = False
        self.warnings: list[str] = []
        self._settings = settings

    def script(self, body: bytes, *args: str | bytes | int) -> Command:
        return ("EVAL", body, len(self.keys), *self.keys.values(), *args)

    async def run(self, body: bytes, *args: str | bytes | int) -> Any:
        return await self.primary.call(*self.script(body, *args))

    async def run_durably(self, body: bytes, *args: str | bytes | int) -> Any:
        """Runs a script that writes, and returns once it and every write before it would survive."""
        waits: list[Command] = []
        if self.replicas:
            waits.append(("WAIT", self.replicas, 1000))
        if self.waits_for_disk:
            waits.append(_WAIT_FOR_DISK)
        result, *answers = await self.primary.pipeline(self.script(body, *args), *waits)
        if self.replicas and answers[0] < self.replicas:
            raise TroubleError(
                f"Redis has {answers[0]} of the {self.replicas} replicas that it needs. Bring a replica back"
            )
        if self.waits_for_disk and not answers[-1][0]:
            raise TroubleError("Redis is not writing its append-only file to disk")
        return result

    async def inspect(self) -> None:
        """Learns what this server can promise, and notes in `warnings` what it cannot."""
        text = (await self.primary.call("INFO")).decode()
        info = dict(line.split(":", 1) for line in text.splitlines() if ":" in line)
        version = tuple(int(part) for part in info["redis_version"].split(".")[:2])
        if version < (7, 0):
            raise RefusedError(f"Redis {info['redis_version']} is too old. Use Redis 7 or newer, or Valkey")
        if self._settings.replicas is None and not self.replicas:
            self.replicas = int(
                bool(self.primary.url.sentinel_name) or info.get("connected_slaves", "0") != "0"
            )
        self.warnings = []
        if doubt := await self._learn_durability(info.get("aof_enabled"), can_wait=version >= (7, 2)):
            self.warnings.append(doubt)
        if (policy := info.get("maxmemory_policy", "")).startswith("allkeys"):
            self.warnings.append(f"Redis may evict the log under {policy}. Set maxmemory-policy noeviction.")

    async def _learn_durability(self, aof_enabled: str | None, *, can_wait: bool) -> str | None:
        """Sets `waits_for_disk`, and returns a warning unless what Redis confirms is sure to be on disk."""
        self.waits_for_disk = False
        at_risk = "Redis may lose published values when it restarts"
        if aof_enabled == "0":
            return (
                f"{at_risk}, since it keeps no append-only file. Set appendonly yes and appendfsync always."
            )
        fsync = None
        with contextlib.suppress(ConnectionError, IndexError):  # Managed servers hide or refuse CONFIG.
            fsync = (await self.primary.call("CONFIG", "GET", "appendfsync"))[1].decode()
        if fsync == "always":
            return None
        self.waits_for_disk = can_wait and (fsync == "everysec" if fsync else await self._flushes_in_time())
        if self.waits_for_disk:
            return None
        if fsync:
            return f"{at_risk}, since its appendfsync is {fsync}. Set appendfsync always."
        return (
            "Redis does not show its settings, and does not confirm with WAITAOF that a write is on disk. "
            "Ask its provider for appendfsync always, or for Redis 7.2 or newer with appendfsync everysec."
        )

    async def _flushes_in_time(self) -> bool:
        """Tries a flush, since every value would wait for ever on a server that never flushes."""
        try:
            _, flushed = await self.primary.pipeline(self.script(scripts.TRIAL_WRITE), _WAIT_FOR_DISK)
        except TroubleError:
            return True  # It cannot write just now, and waiting is the safe side.
        except ConnectionError:
            await self.primary.call("PING")  # A server that has gone away must not count as one that cannot.
            return False
        return bool(flushed[0])
