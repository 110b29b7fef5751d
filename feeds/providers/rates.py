"""SOFR from the Federal Reserve Bank of New York, and the European Central Bank's reference rates."""

import csv
import datetime as dt
from functools import partial

from msgspec import Struct, json

from engine.basics.times import local_day, wall_clock
from engine.data.records import Fx, Rate
from engine.definition import Definition
from engine.definition.needs import needs
from engine.entries.inputs import Reference
from feeds.live.rest import RestError
from feeds.providers.provider import DAY, Provider, last_weekday

_FIRST_PUBLISHED = ("07:45", "America/New_York")


# {"refRates":[{"effectiveDate":"2026-03-02","type":"SOFR","percentRate":3.66}]}
class _SofrRate(Struct, rename="camel"):
    effective_date: dt.date
    percent_rate: float


class _SofrRates(Struct, rename="camel"):
    ref_rates: list[_SofrRate]


class NewYorkFed(Provider):
    """Gives each day's SOFR once it can no longer be revised."""

    name = "nyfed"
    example = "SOFR"
    description = "SOFR"
    url = "https://markets.newyorkfed.org/api"
    # A day's rate is published at 08:00 on the next business day, and is final at 14:30.
    published_at = ("14:45", "America/New_York")

    def series_for(self, definition: Definition) -> set[str]:
        return {"SOFR"} & set(needs(definition).rates)

    def latest_day(self, now: int) -> dt.date:
        return last_weekday(super().latest_day(now) - DAY)

    async def fetch(self, names: frozenset[str], first: dt.date, now: int) -> Reference:
        today = local_day(now, self.published_at[1])
        found = await self.get(
            "/rates/secured/sofr/search.json",
            partial(json.decode, type=_SofrRates),
            startDate=str(first),
            endDate=str(today - DAY),
            type="rate",
        )
        rates = sorted(found.ref_rates, key=lambda rate: rate.effective_date)
        if (
            today.weekday() < 5
            and self.last_published(now) < today
            and now >= wall_clock(today, *_FIRST_PUBLISHED)
        ):
            # The rate published this morning may still be revised. After a day off it is not yesterday's.
            del rates[-1:]
        return Reference(rates=[Rate(each.effective_date, "SOFR", each.percent_rate) for each in rates])


class Ecb(Provider):
    """Gives the price of a euro in other currencies."""

    name = "ecb"
    example = "USD"
    description = "exchange rates"
    url = "https://data-api.ecb.europa.eu/service"
    published_at = ("16:30", "Europe/Berlin")

    def series_for(self, definition: Definition) -> set[str]:
        return {currency for pair in needs(definition).fx for currency in pair} - {"EUR"}

    async def fetch(self, names: frozenset[str], first: dt.date, now: int) -> Reference:
        path = f"/data/EXR/D.{'+'.join(sorted(names))}.EUR.SP00.A"
        query = {"format": "csvdata", "detail": "dataonly", "startPeriod": str(first)}
        try:
            return Reference(fx=await self.get(path, _euro_rates, **query))
        except RestError as error:
            # The ECB answers 404 for an unknown currency, and when it has no newer day.
            if error.status != 404:
                raise
            return Reference()


# KEY,FREQ,CURRENCY,CURRENCY_DENOM,EXR_TYPE,EXR_SUFFIX,TIME_PERIOD,OBS_VALUE
def _euro_rates(body: bytes) -> list[Fx]:
    rows = csv.DictReader(body.decode("utf-8-sig").splitlines())
    if "OBS_VALUE" not in (rows.fieldnames or ()):
        raise ValueError("it is not a table of rates")
    return [
        Fx(dt.date.fromisoformat(row["TIME_PERIOD"]), "EUR", row["CURRENCY"], float(row["OBS_VALUE"]))
        for row in rows
        if row["OBS_VALUE"] not in ("", "NaN")
    ]
