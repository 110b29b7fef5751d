"""Turns the plain data of a file or a request into a complete definition."""

from collections.abc import Iterable
from typing import get_args

from msgspec.structs import replace

from engine.definition.definition import Definition
from engine.definition.errors import convert
from engine.definition.size import check_size
from engine.rules.half_days import half_days
from engine.rules.weightings import Weighting

DEFAULT_METHODS = {"pricing": "ccix", "close": "vwap"}
_GIVE_UNIVERSE = tuple(rule.__struct_config__.tag for rule in get_args(Weighting) if rule.gives_universe)


def parse(table: object, where: str = "The definition", also: Iterable[str] = ()) -> Definition:
    """Returns the validated definition. `where` and `also` go into error messages, as in `convert`."""
    definition = convert(_with_methods(table), Definition, where, also)
    check_size(definition, where)
    return with_half_days(definition)


def with_half_days(definition: Definition) -> Definition:
    """Writes the exchange's half days into the definition.

    Like holidays they are stored with it, so that a new release of the holidays package cannot change a log.
    """
    close = definition.close
    if close.half_days is True and (found := half_days(definition.calendar.centres, close.zone, close.time)):
        return replace(definition, close=replace(close, half_days=found))
    return definition


def _with_methods(table: object) -> object:
    """Fills in the default methods of pricing and closing, and the universe of an index of indices."""
    if not isinstance(table, dict):
        return table
    filled = dict(table)
    methods = DEFAULT_METHODS
    if table.get("calculation_days") == "priced":  # A series of published closes has no trades.
        filled, methods = {"intraday": False, "close": {}, **table}, methods | {"close": "official"}
    for key, method in methods.items():
        if isinstance(filled.get(key), dict):
            filled[key] = {"method": method, **filled[key]}
    for key in table.keys() & {"underlying", "parent"}:
        filled[key] = _with_methods(table[key])
    if isinstance(indices := table.get("indices"), dict):
        filled["indices"] = {name: _with_methods(index) for name, index in indices.items()}
        weighting = table.get("weighting")
        if indices and isinstance(weighting, dict) and weighting.get("rule") not in _GIVE_UNIVERSE:
            filled.setdefault("universe", {"assets": list(indices)})
    return filled
