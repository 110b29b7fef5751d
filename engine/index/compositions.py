"""Builds the composition messages of an index."""

import datetime as dt
from typing import Literal

from engine.basics.decimals import plain
from engine.basics.errors import UnavailableError
from engine.index.basket import Prices, Quotes
from engine.index.layers import Layers
from engine.index.reviews import rebalance
from engine.messages.outputs import Composition, Output

Kind = Literal["closing", "opening", "announced"]


def composition_of(
    layers: Layers, kind: Kind, day: dt.date, time: dt.datetime, quotes: Quotes
) -> Composition:
    state, cycle = layers.state, layers.cycle
    coming = state.plans[0] if state.plans else cycle
    return Composition(
        index=layers.definition.id,
        time=time,
        date=day,
        kind=kind,
        components=layers.basket.components(layers.definition.price_day(day), quotes),
        divisor=plain(state.divisor),
        adjustment=plain(state.adjustment),
        overlay=layers.overlay_terms(day, quotes) if layers.overlays else {},
        next_review=cycle.review if cycle else None,
        next_rebalance=coming.rebalance if coming else None,
    )


def indicative_composition(
    layers: Layers, kind: Kind, day: dt.date, time: dt.datetime, prices: Prices | None = None
) -> list[Output]:
    """Returns the composition, or nothing if a price or rate is missing. The next level reports that."""
    try:
        quotes = layers.basket.quotes(layers.definition.price_day(day), prices or {})
        return [composition_of(layers, kind, day, time, quotes)]
    except UnavailableError:
        return []


def announced_composition(layers: Layers, day: dt.date, time: dt.datetime, prices: Prices) -> list[Output]:
    """Returns the holdings that the next rebalance would buy at today's prices.

    They are provisional, except for the supplies and cap factors of a Laspeyres basket.
    """
    trial = layers.copy()
    plan = trial.state.plans[0]
    try:
        rebalance(trial.basket, plan, layers.definition.price_day(day), prices)
    except UnavailableError:
        return []
    announced = composition_of(trial, "announced", day, time, trial.state.quotes)
    announced.date = plan.rebalance
    return [announced]
