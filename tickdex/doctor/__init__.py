"""The checks of `tickdex doctor`.

They make the calls that the service will make, with the service's own code, and check the answers. They
write nothing to the service's Redis or data directory.
"""

import asyncio
from collections.abc import Sequence

from engine.definition import Definition
from feeds.live.settings import FeedSettings
from feeds.providers.settings import ProviderSettings
from tickdex.doctor.findings import Finding
from tickdex.doctor.provider_check import check_provider
from tickdex.doctor.redis_check import check_redis
from tickdex.doctor.venue_check import check_venue
from tickdex.log import RedisSettings


async def examine(
    redis: RedisSettings,
    feeds: FeedSettings,
    providers: ProviderSettings,
    timeout: float,
    indices: Sequence[Definition] = (),
) -> list[Finding]:
    """Runs all checks at once. With `indices`, each provider is asked for the data that they need."""
    redis_finding, venue_findings, provider_findings = await asyncio.gather(
        check_redis(redis, timeout),
        asyncio.gather(*(check_venue(name, feeds, timeout) for name in feeds.names())),
        asyncio.gather(*(check_provider(name, providers, indices, timeout) for name in providers.use)),
    )
    return [
        redis_finding,
        *(finding for findings in venue_findings for finding in findings),
        *provider_findings,
    ]
