"""The right to do a job that only one process may do.

Expiry only lets another process take the lease, with a new token. What fences a holder out is that its token
is no longer the one in Redis, which each of its writes checks, so nothing depends on any process's clock.
"""

import secrets

from tickdex.log import scripts
from tickdex.log.namespace import Namespace


class FencedError(Exception):
    """Another process has taken the lease."""


class Lease:
    """One process's claim to a named job."""

    def __init__(self, namespace: Namespace, name: str) -> None:
        self.name = name
        self.token = ""
        self._namespace = namespace
        # After a failover Redis can hand out the same term twice, so each token also names its owner.
        self._owner = secrets.token_hex(8)

    async def hold(self, seconds: float) -> bool:
        """Takes the lease if it is free, or extends it if it is ours."""
        args = self.name, self._owner, self.token, round(seconds * 1000)
        token = await self._namespace.run(scripts.LEASE, *args)
        self.token = token.decode() if token else ""
        return bool(token)

    async def release(self) -> None:
        token, self.token = self.token, ""
        if token:
            await self._namespace.run(scripts.RELEASE, self.name, token)
