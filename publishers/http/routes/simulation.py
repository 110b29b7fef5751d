"""The routes of the switch that causes trouble on the simulated market. They exist only under --simulate."""

import msgspec
from msgspec import Struct

from publishers.http.messages import Labelled, RefusedError
from publishers.http.port import Call, Query
from publishers.source import Disturbance


class Disturbances(Labelled):
    """The kinds of trouble that can be caused on the simulated market. At most one is under way."""

    items: list[Disturbance]


class DisturbanceRequest(Struct, forbid_unknown_fields=True):
    """`kind` is misprint, outage or crash."""

    kind: str


async def disturbances(call: Call, query: Query) -> Disturbances:
    assert call.port.switch
    return Disturbances(
        msgspec.convert(call.port.switch.disturbances(), list[Disturbance], from_attributes=True)
    )


async def disturb(call: Call, query: Query) -> Disturbances:
    assert call.port.switch
    asked = await call.body(DisturbanceRequest)
    # What each kind says to expect is only true if nothing else is going on.
    if running := next((each for each in (await disturbances(call, query)).items if each.end), None):
        raise RefusedError(
            "busy", f"The {running.kind} lasts until {running.end:%H:%M:%S} UTC. Try again after that."
        )
    call.port.switch.cause(asked.kind)
    return await disturbances(call, query)
