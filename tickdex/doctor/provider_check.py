"""Fetches from a provider as the service does, and checks that the data of the latest days is there."""

import asyncio
import datetime as dt
from collections.abc import Sequence

from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import to_datetime
from engine.definition import Definition
from feeds.live.pacing import now
from feeds.live.rest import RestError
from feeds.providers import PROVIDERS
from feeds.providers.provider import MissingKeyError, WantedData, describe_lacking
from feeds.providers.settings import ProviderSettings
from tickdex.doctor.findings import Finding, cause_and_remedy, failed, millis, sentence

_EXAMPLE_DAYS = 14


async def check_provider(
    name: str, settings: ProviderSettings, indices: Sequence[Definition], timeout: float
) -> Finding:
    check = f"{name} reference data"
    # A trial is two or three requests, which need no pause between them.
    provider = PROVIDERS[name](
        replace(settings, **{name: replace(getattr(settings, name), request_interval=0)})
    )
    wanted = provider.wanted(indices) if indices else WantedData(frozenset([provider.example]), _EXAMPLE_DAYS)
    if not wanted:
        return Finding(check, "skipped", detail="These indices need nothing from it.")
    began = now()
    first = to_datetime(began).date() - dt.timedelta(days=wanted.days)
    try:
        async with provider, asyncio.timeout(timeout):
            lacking = await provider.trial(wanted.names, first, began)
    except InputError as error:
        optional = isinstance(error, MissingKeyError) and not indices
        return Finding(check, "skipped" if optional else "failed", detail=sentence(str(error)))
    except (RestError, TimeoutError, ArithmeticError) as error:
        if isinstance(error, RestError) and provider.remedy(error):
            return failed(check, str(error))  # The error already ends with the provider's remedy.
        return failed(check, *cause_and_remedy(error, f"providers.{name}", proxied=bool(provider.proxy)))
    if lacking:
        return Finding(check, "failed", detail=describe_lacking("It", lacking))
    return Finding(check, "ok", millis(now() - began))
