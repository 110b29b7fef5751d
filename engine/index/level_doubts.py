"""Turns an index's suspicions into the doubts that are published with a level."""

import datetime as dt
from collections.abc import Sequence

from engine.data.doubts import MINOR_WEIGHT, Doubt
from engine.index.basket import Basket, Quotes
from engine.index.suspicion_weights import SuspicionWeights, weights_at
from engine.rules.checks.exchange_rates import overdue
from engine.rules.checks.suspicion import Suspicion

RateDates = Sequence[tuple[str, dt.date]]  # The name and date of each interest rate that a level uses.


def level_doubts(
    basket: Basket,
    suspicions: list[Suspicion],
    day: dt.date,
    quotes: Quotes,
    funding: RateDates,
    stale: dict[str, str],
) -> list[Doubt]:
    """Returns the doubts about the level at these quotes. `stale` gives the reason for each old price."""
    doubts = [
        Doubt("stale", name, late.reason)
        for name, dated in funding
        if (late := overdue(basket.top.checks, name, dated, day))
    ]
    weighed = stale or any(suspicion.lasts == "holds" for suspicion in suspicions)
    weights = weights_at(basket, day, quotes) if weighed else {}
    doubts += [Doubt("stale", asset, stale[asset], weights[asset] < MINOR_WEIGHT) for asset in sorted(stale)]
    weighing = SuspicionWeights(weights, quotes, suspicions)
    for suspicion in suspicions:
        if suspicion.lasts != "holds":
            doubts.append(lasting_doubt(suspicion))
        elif suspicion.check != "close":
            minor = weighing.minor(suspicion)
            if suspicion.check == "old-rate":
                doubts.append(Doubt("stale", suspicion.asset, suspicion.reason, minor))
            doubts.append(Doubt("suspect", suspicion.asset, suspicion.reason, minor))
    return doubts


def carried(asset: str, since: dt.date) -> str:
    return f"The price of {asset} is carried forward from {since}."


def lasting_doubt(suspicion: Suspicion) -> Doubt:
    return Doubt("suspect", suspicion.asset, suspicion.reason, suspicion.minor)
