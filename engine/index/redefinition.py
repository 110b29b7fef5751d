"""What a running index can keep when its definition changes."""

import datetime as dt

from engine.definition import Definition
from engine.index.layers import Layers
from engine.index.starts import bucket_count


def continued(old: Layers, definition: Definition, day: dt.date) -> Layers:
    """Returns a copy of the running index under a new definition that has the `same_holdings`."""
    layers = type(old)(definition, old.reference, old.state.copy())
    if layers.basket.market.pricing_currency != old.basket.market.pricing_currency:
        layers.state.closes.clear()
    if layers.basket.rules.schedule != old.basket.rules.schedule:
        # The new schedule's reviews in the past are not made up for.
        layers.state.reviewed = max(layers.state.reviewed, old.state.closed or day)
    return layers


def same_holdings(old: Definition, new: Definition) -> bool:
    """Says whether the present holdings and history can continue under the new definition."""
    was, now = old.layers[0], new.layers[0]
    histories = [[overlay.history for overlay in definition.overlays] for definition in (old, new)]
    if len(histories[0]) != len(histories[1]) or any(map(int.__lt__, *histories)):
        return False
    if now.units and bool(was.base) != bool(now.base):
        return False
    keys = [
        "currency",
        "formula",
        "units",
        "cap_factors",
        "divisor",
        "adjustment",
        "one_unit_each",
        "indices",
    ]
    if not now.schedule:
        keys += ["universe", "parent", "screens", "weighting"]
    return bucket_count(was) == bucket_count(now) and all(
        getattr(was, key) == getattr(now, key) for key in keys
    )
