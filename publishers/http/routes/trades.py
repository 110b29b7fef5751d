"""The route through which clients push their own trades.

A key names the venues that it may push trades for. A venue that a feed reads is refused, and the first push
for each venue is announced in a notice. So a pushed price can never be mistaken for an exchange's.
"""

import time
from typing import Annotated, Any, cast

import msgspec
from msgspec import Meta, Struct

from engine.basics.times import SECOND, format_time, parse_time, span
from engine.data.trades import Trade, TradeBatch
from engine.entries.inputs import Report
from engine.messages.views import Snapshot
from engine.pricing.settings import Pricing
from publishers.http.latest_values import LatestValues
from publishers.http.messages import Labelled, RefusedError
from publishers.http.port import Call, Query

_LARGEST = 1e30  # The calculator has the same limit.


class PushedTrade(Struct, forbid_unknown_fields=True):
    """One trade. With an `id`, a trade that is sent again counts once."""

    time: Annotated[str, Meta(max_length=40)]
    venue: str
    symbol: Annotated[str, Meta(pattern=r"^[!-~]{1,64}-[A-Z0-9]{2,12}\Z")]
    price: float | str
    size: float | str
    id: Annotated[int, Meta(ge=0, le=2**63 - 1)] | Annotated[str, Meta(max_length=128)] | None = None


class Push(Struct, forbid_unknown_fields=True):
    trades: list[PushedTrade]


class _Rows(Struct, forbid_unknown_fields=True):
    trades: list[Any]


class _TimeLimits(Struct):
    """The keys of a definition's `[pricing]` that say how far a trade's time may be from the present."""

    max_late: str
    max_ahead: str


_DEFAULT_LIMITS = _TimeLimits(Pricing().max_late, Pricing().max_ahead)  # For a market that no index uses.


class RefusedRow(Struct):
    """A trade that was not logged. `row` counts from 0, and `reason` is bad, late, future or duplicate."""

    row: int
    reason: str
    message: str


class Pushed(Labelled):
    """The result of a push. `warnings` are about trades that were logged but do not count at present."""

    accepted: int
    refused: list[RefusedRow]
    warnings: list[str]


async def push(call: Call, query: Query) -> Pushed:
    port = call.port
    body: _Rows | list[Any] = await call.body(cast(Any, _Rows | list[Any]))
    rows = body.trades if isinstance(body, _Rows) else body
    if len(rows) > (limit := port.settings.limits.trades):
        raise RefusedError("too_large", f"A request may have at most {limit} trades. Send them in parts.")
    trades: dict[int, Trade] = {}
    refused = []
    for at, row in enumerate(rows):
        try:
            trades[at] = _trade(row)
        except ValueError as error:
            refused.append(RefusedRow(at, "bad", str(error)[:200]))
    await _check_venues(call, {trade.venue for trade in trades.values()})

    snapshot = await port.source.snapshot()
    markets = {(trade.venue, trade.symbol) for trade in trades.values()}
    limits = {market: _time_limits(port.hub.latest, snapshot, *market) for market in markets}
    now, seen, accepted = time.time_ns() // 1000, set[object](), []
    for at, trade in trades.items():
        identity = trade.venue, trade.symbol, str(trade.id)
        if problem := _time_problem(trade, now, limits[trade.venue, trade.symbol] or [_DEFAULT_LIMITS]):
            refused.append(RefusedRow(at, *problem))
        elif trade.id not in (None, "") and identity in seen:
            refused.append(RefusedRow(at, "duplicate", "An earlier row has the same market and id."))
        else:
            seen.add(identity)
            accepted.append(trade)
    if accepted:
        await _log(call, accepted)

    warnings = []
    if snapshot:
        unused = sorted(market for market in markets if not limits[market])
        warnings += [f"No index uses {symbol} from {venue}." for venue, symbol in unused]
        excluded = {
            venue for venue, _ in markets if venue in snapshot.venues and snapshot.venues[venue].excluded
        }
        warnings += [f"The venue {venue} is excluded." for venue in sorted(excluded)]
    return Pushed(len(accepted), sorted(refused, key=lambda each: each.row), warnings)


def _trade(row: object) -> Trade:
    try:
        given = msgspec.convert(row, PushedTrade)
    except msgspec.ValidationError as error:
        symbol = "`$.symbol`" in str(error)
        raise ValueError(
            "Write the symbol like BTC-USD." if symbol else str(error).replace("$.", "")
        ) from None
    price, size = _positive("price", given.price), _positive("size", given.size)
    return Trade(parse_time(given.time), given.venue, given.symbol, price, size, given.id)


def _positive(name: str, given: float | str) -> float:
    try:
        if 0 < (number := float(given)) < _LARGEST:
            return number
    except ValueError:
        pass
    raise ValueError(f"The {name} must be a number above 0, and is {given!r}.")


async def _check_venues(call: Call, venues: set[str]) -> None:
    grant = call.grant
    if strangers := venues - grant.push:
        allowed = ", ".join(sorted(grant.push))
        text = f'The key "{grant.name}" may push as {allowed}, not as "{min(strangers)[:40]}".'
        raise RefusedError("forbidden", f"{text} Nothing was logged.")
    if fed := venues & {each.venue for each in (await call.port.source.health()).connections}:
        raise RefusedError("forbidden", f"{min(fed)} is read by a feed. Push under a venue name of your own.")


def _time_limits(
    latest: LatestValues, snapshot: Snapshot | None, venue: str, symbol: str
) -> list[_TimeLimits]:
    """Returns the time limits of each set of composites in which the market counts."""
    found = []
    for view in snapshot.pricings if snapshot else ():
        counts = symbol in view.symbols and (not view.venues or venue in view.venues)
        if counts and view.indices and (newest := latest.get(view.indices[0])):
            found.append(msgspec.convert(newest.defined.definition["pricing"], _TimeLimits))
    return found


def _time_problem(trade: Trade, now: int, limits: list[_TimeLimits]) -> tuple[str, str] | None:
    """Returns a reason and a message if the trade is too late or too early for every index."""
    late, ahead = max(span(each.max_late) for each in limits), max(span(each.max_ahead) for each in limits)
    if -late <= trade.time - now <= ahead:
        return None
    reason, side, limit = ("late", "behind", late) if trade.time < now else ("future", "ahead of", ahead)
    return reason, f"The trade is more than {limit // SECOND}s {side} the server's time, {format_time(now)}."


async def _log(call: Call, trades: list[Trade]) -> None:
    port, name = call.port, call.grant.name
    for venue in sorted({trade.venue for trade in trades}):
        if (name, venue) not in port.pushers:
            text = f'Trades of the venue {venue} are pushed with the key "{name}".'
            await port.source.append(Report(kind="pushed-venue", text=text))
            port.pushers.add((name, venue))
    await port.source.append(TradeBatch.of(trades))
