"""The routes that log reference data and operators' decisions. Entries are permanent, so each is checked."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, Struct, field
from msgspec.structs import asdict

from engine.data.records import Daily, Event, Fx, Membership, Rate
from engine.definition import parse
from engine.entries import inputs
from publishers.decisions import refuse_if_terminated
from publishers.http.messages import Labelled, RefusedError
from publishers.http.port import Call, Query

_TABLES: dict[str, type[Struct]] = {
    "daily": Daily,
    "events": Event,
    "rates": Rate,
    "fx": Fx,
    "lists": Membership,
}
_CLOCK_SKEW = dt.timedelta(minutes=1)


class ReferenceRows(Struct, forbid_unknown_fields=True):
    """Reference data to log. The rows have the same columns as the data files."""

    daily: list[Daily] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    rates: list[Rate] = field(default_factory=list)
    fx: list[Fx] = field(default_factory=list)
    lists: list[Membership] = field(default_factory=list)


class Decision(Struct, kw_only=True, forbid_unknown_fields=True):
    why: Annotated[str, Meta(pattern=r"\S", max_length=1000)]
    effective: Annotated[dt.datetime, Meta(tz=True)] | None = None


class IndexDecision(Decision):
    """A decision about one index. It applies at the time `effective`, or else at once."""

    index: str


class VenueDecision(Decision):
    """A decision about one venue. It applies at the time `effective`, or else at once."""

    venue: str


class PriceDecision(Decision):
    """Sets an asset's price in place of the market's. A null price ends the override."""

    asset: str
    price: Decimal | None


class DefinitionDecision(Decision):
    """`definition` has the keys of a definition file. It must be complete, since it cannot use `extends`."""

    definition: dict[str, Any]


class Logged(Labelled):
    """Confirms that the request is logged under the name `who`. A notice follows when a decision applies."""

    who: str


async def reference(call: Call, query: Query) -> Logged:
    rows = await call.body(ReferenceRows)
    for table, given in (await call.body(dict[str, list[dict[str, Any]]])).items():
        columns = _TABLES[table].__struct_encode_fields__
        for at, row in enumerate(given):
            if unknown := row.keys() - columns:
                problem = f'{table}[{at}] has the unknown column "{min(unknown)[:40]}".'
                raise RefusedError("bad_request", f"{problem} The columns are: {', '.join(columns)}.")
            if any(isinstance(cell, str) and (not cell or cell != cell.strip()) for cell in row.values()):
                raise RefusedError(
                    "bad_request", f"{table}[{at}] has a name that is empty, or begins or ends with a space."
                )
    if not any(asdict(rows).values()):
        raise RefusedError(
            "bad_request", f"The request has no rows. Send at least one of: {', '.join(_TABLES)}."
        )
    for event in rows.events:
        if event.index is not None:
            call.port.hub.latest_of(event.index)
    item = inputs.Reference(**asdict(rows), source=f"key {call.grant.name}")
    item.check_for(len(call.port.hub.latest), call.port.source.simulated)
    await call.port.source.append(item)
    return Logged(call.grant.name or "")


async def define(call: Call, query: Query) -> Logged:
    asked = await call.body(DefinitionDecision)
    definition = parse(asked.definition)
    return await _log(call, inputs.Define(definition), asked)


async def suspend(call: Call, query: Query) -> Logged:
    asked = await _index_decision(call)
    return await _log(call, inputs.Suspend(asked.index), asked)


async def resume(call: Call, query: Query) -> Logged:
    asked = await _index_decision(call)
    return await _log(call, inputs.Resume(asked.index), asked)


async def terminate(call: Call, query: Query) -> Logged:
    asked = await _index_decision(call)
    return await _log(call, inputs.Terminate(asked.index), asked)


async def _index_decision(call: Call) -> IndexDecision:
    asked = await call.body(IndexDecision)
    call.port.hub.latest_of(asked.index)
    return asked


async def exclude(call: Call, query: Query) -> Logged:
    asked = await _venue_decision(call)
    return await _log(call, inputs.Exclude(asked.venue), asked)


async def restore(call: Call, query: Query) -> Logged:
    asked = await _venue_decision(call)
    return await _log(call, inputs.Restore(asked.venue), asked)


async def _venue_decision(call: Call) -> VenueDecision:
    """Refuses an unknown venue. After a typo, the operator would think that the real one is excluded."""
    port, asked = call.port, await call.body(VenueDecision)
    snapshot = await port.source.snapshot()
    known = {each.venue for each in (await port.source.health()).connections}
    known.update(snapshot.venues if snapshot else (), *(key.push for key in port.access.keys().values()))
    _require_known("venue", asked.venue, known)
    return asked


async def override(call: Call, query: Query) -> Logged:
    asked, snapshot = await call.body(PriceDecision), await call.port.source.snapshot()
    if asked.price is not None and not (asked.price.is_finite() and 0 <= asked.price < Decimal("1e30")):
        raise RefusedError("bad_request", "The price must be 0 or more, or null to end the override.")
    if asked.price is not None and asked.price.adjusted() < -30:
        raise RefusedError("bad_request", "The price has too many decimal places.")
    known = set(snapshot.overrides if snapshot else ())
    for view in snapshot.pricings if snapshot else ():
        known.update(symbol.rpartition("-")[0] for symbol in view.symbols)
        known.update(
            {asked.asset} & set(view.symbols)
        )  # A name such as BTC-EUR overrides it in one currency.
    for newest in call.port.hub.latest.values():
        known.update(newest.prices.prices if newest.prices else ())
    _require_known("asset", asked.asset, known)
    return await _log(call, inputs.Override(asked.asset, asked.price), asked)


def _require_known(what: str, name: str, known: set[str]) -> None:
    if name not in known:
        listed = ", ".join(sorted(known)[:50]) or "none yet"
        raise RefusedError("bad_request", f'No {what} "{name[:80]}" is in use. These are in use: {listed}.')


async def _log(call: Call, item: Any, asked: Decision) -> Logged:
    if asked.effective and asked.effective < dt.datetime.now(dt.UTC) - _CLOCK_SKEW:
        raise RefusedError(
            "bad_request", 'The time in "effective" has passed. To change the past, use `tickdex correct`.'
        )
    item.who, item.why, item.effective = call.grant.name, asked.why, asked.effective
    refuse_if_terminated(item, await call.port.source.snapshot())
    await call.port.source.append(item)
    return Logged(item.who)
