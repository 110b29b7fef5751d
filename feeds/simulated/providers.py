"""Serves the made-up market on loopback, in the formats of the data providers' APIs."""

import contextlib
import datetime as dt
from collections.abc import AsyncIterator
from typing import Any

import msgspec
import numpy as np
from aiohttp import web

from engine.basics.times import DAY, MILLISECOND, format_time, local_day, parse_time, wall_clock
from feeds.live.pacing import now
from feeds.providers.settings import CoinSettings, Endpoint, FundSettings, ProviderSettings
from feeds.simulated import market, reference

_SEED = web.AppKey("seed", int)
_NEW_YORK = "America/New_York"
_PAGE = 1000
routes = web.RouteTableDef()


@contextlib.asynccontextmanager
async def providers(seed: int, *middlewares: Any) -> AsyncIterator[ProviderSettings]:
    """Runs the providers and yields their settings. Unlike the real Alpaca, this one knows ISINs too."""
    app = web.Application(middlewares=middlewares)
    app[_SEED] = seed
    app.add_routes(routes)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        yield ProviderSettings(
            proxy="",
            coingecko=CoinSettings(url=f"{url}/coingecko", request_interval=0),
            alpaca=FundSettings(
                url=f"{url}/alpaca", request_interval=0, assets=("[A-Z][A-Z]?????????[0-9]",)
            ),
            nyfed=Endpoint(url=f"{url}/nyfed", request_interval=0),
            ecb=Endpoint(url=f"{url}/ecb", request_interval=0),
        )
    finally:
        await runner.cleanup()


def _json(body: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), content_type="application/json")


def _day(request: web.Request, name: str) -> dt.date:
    today = local_day(now(), "UTC")
    return dt.date.fromisoformat(request.query[name][:10]) if name in request.query else today


@routes.get("/coingecko/coins/markets")
async def _ranking(request: web.Request) -> web.Response:
    seed, moment = request.app[_SEED], np.array([now()])
    caps = {
        coin: market.supply(seed, coin) * market.price(seed, coin, moment).item() for coin in market.COINS
    }
    ranked = sorted(caps, key=caps.__getitem__, reverse=True)
    return _json([{"id": f"{c.lower()}-coin", "symbol": c.lower(), "market_cap": caps[c]} for c in ranked])


@routes.get("/coingecko/coins/{symbol}-coin/market_chart")
async def _chart(request: web.Request) -> web.Response:
    seed, asset, today = request.app[_SEED], request.match_info["symbol"].upper(), local_day(now(), "UTC")
    rows = reference.coin_rows(seed, asset, today - dt.timedelta(days=int(request.query["days"])), today)
    stamps = [min(wall_clock(row.date, "00:00", "UTC") + DAY, now()) // MILLISECOND for row in rows]
    fields = {"prices": "price", "market_caps": "market_cap", "total_volumes": "volume"}
    return _json(
        {
            key: [*zip(stamps, (getattr(row, name) for row in rows), strict=True)]
            for key, name in fields.items()
        }
    )


@routes.get("/alpaca/v2/stocks/bars")
async def _bars(request: web.Request) -> web.Response:
    first, last = _day(request, "start"), local_day(parse_time(request.query["end"]), _NEW_YORK)
    symbols, skip = request.query["symbols"].split(","), int(request.query.get("page_token", 0))
    rows = [row for asset in symbols for row in reference.fund_rows(request.app[_SEED], asset, first, last)]
    bars: dict[str, list[object]] = {}
    for row in rows[skip : skip + _PAGE]:
        bar = {"t": format_time(wall_clock(row.date, "00:00", _NEW_YORK)), "c": row.price, "v": 100_000}
        bars.setdefault(row.asset, []).append(bar)
    return _json({"bars": bars, "next_page_token": str(skip + _PAGE) if skip + _PAGE < len(rows) else None})


@routes.get("/alpaca/v1/corporate-actions")
async def _actions(request: web.Request) -> web.Response:
    assets, period = request.query["symbols"].split(","), (_day(request, "start"), _day(request, "end"))
    actions = {
        "cash_dividends": [
            {"symbol": asset, "ex_date": event.date, "rate": float(event.value or 0), "special": False}
            for asset in assets
            for event in reference.dividends(request.app[_SEED], asset, *period)
        ],
        "forward_splits": [
            {"symbol": asset, "ex_date": event.date, "new_rate": float(event.value or 0), "old_rate": 1}
            for asset in assets
            for event in reference.splits(asset, *period)
        ],
    }
    found = {kind: listed for kind, listed in actions.items() if listed}
    return _json({"corporate_actions": found, "next_page_token": None})


@routes.get("/nyfed/rates/secured/sofr/search.json")
async def _sofr(request: web.Request) -> web.Response:
    published = local_day(now() - DAY // 3, _NEW_YORK)  # A rate comes at 08:00 on the next weekday.
    published -= dt.timedelta(days=max(published.weekday() - 4, 0) + 1)
    last = min(_day(request, "endDate"), published)
    rates = reversed(reference.rates("SOFR", _day(request, "startDate"), last))
    return _json(
        {
            "refRates": [
                {"effectiveDate": r.date, "type": r.name, "percentRate": r.rate_percent} for r in rates
            ]
        }
    )


@routes.get("/ecb/data/EXR/D.{currencies}.EUR.SP00.A")
async def _euro_rates(request: web.Request) -> web.Response:
    lines = ["KEY,FREQ,CURRENCY,CURRENCY_DENOM,EXR_TYPE,EXR_SUFFIX,TIME_PERIOD,OBS_VALUE"]
    last = local_day(now() - DAY * 2 // 3, "Europe/Berlin")
    for code in request.match_info["currencies"].split("+"):
        for fx in reference.euro_rates(request.app[_SEED], code, _day(request, "startPeriod"), last):
            lines.append(f"EXR.D.{code}.EUR.SP00.A,D,{code},EUR,SP00,A,{fx.date},{fx.rate}")
    return web.Response(text="\r\n".join(lines), content_type="text/csv")
