"""The form in which a definition is stored in the log and sent to subscribers.

The keys of release 0.1.0 are always written out. A later key is written only if it is not at its default. So
adding a key changes no stored definition, and 0.1.0 can read any definition that does not use it. For the
same reason a key's default never changes: it is what Tickdex did before the key existed.

There are two exceptions, which calculation 1 undoes: `[checks]` apply by default, and `decimals` is left out
unless it is stated.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import msgspec
from msgspec import Struct

from engine.definition.definition import Definition
from engine.pricing.settings import Pricing

_SCREENS = {
    "listed": "entry_only list",
    "exclude": "entry_only list assets",
    "priced": "entry_only within",
    "market-cap": "entry_only minimum",
    "volume": "entry_only minimum days",
    "history": "entry_only days fast_track",
    "largest": "count",
}
_DAYS = {
    "business-day": "month_offset nth",
    "weekday": "month_offset weekday nth roll",
    "day": "month_offset day roll",
    "after-review": "business_days",
    "before-rebalance": "business_days",
}
_CLOSE = "time zone window settle parts venue_tolerance wait"
_DEFINITION = (
    "format id name currency decimals interval intraday hours identifiers calculation_days calendar base "
    "units cap_factors divisor universe screens weighting schedule formula adjustment currencies returns "
    "forks rounding underlying volatility_target pricing close"
)
# The keys of format 1, by table and then by rule or method. This must never change.
_FORMAT_1: dict[str, dict[Any, str]] = {
    "": {None: _DEFINITION},
    "underlying": {None: _DEFINITION},
    "hours": {None: "start end"},
    "identifiers": {None: "isin ric bloomberg"},
    "calendar": {None: "centres closed open weekends holidays"},
    "base": {None: "date level weights"},
    "universe": {None: "assets list otherwise"},
    "screens": _SCREENS,
    "otherwise": _SCREENS,
    "fast_track": {None: "days volume"},
    "weighting": {
        "fixed": "weights",
        "equal": "",
        "market-cap": "",
        "capped": "limit",
        "damped": "days largest threshold slope",
        "momentum": "buckets first_month",
    },
    "schedule": {None: "months review rebalance notice first"},
    "review": _DAYS,
    "rebalance": _DAYS,
    "returns": {None: "type tax reinvest"},
    "rounding": {None: "units cap_factors divisor prices fx weights"},
    "volatility_target": {None: "target max_exposure windows days_a_year lag funding fee cost day_count"},
    "funding": {None: "rate spread from"},
    "pricing": {
        "ccix": "currency quotes venues volume_hours penalty_step penalties outlier_ratio reanchor "
        "max_ahead max_late stale_after vwap_windows"
    },
    "close": dict.fromkeys(("vwap", "last", "official", "median"), _CLOSE),
}
_CALCULATION_DAYS = ("all", "business")


def stored_form(definition: Definition) -> dict[str, Any]:
    stored: dict[str, Any] = _stored(definition, "")
    return stored


def published_form(definition: Definition) -> dict[str, Any]:
    """Returns the form for subscribers.

    It always has `decimals`, and the close's keys whatever its method.
    """
    form, close = stored_form(definition.with_decimals()), definition.close
    form["close"] = {key: getattr(close, key) for key in ("method", *_CLOSE.split())} | form["close"]
    return form


def stored_pricing(pricing: Pricing) -> dict[str, Any]:
    stored: dict[str, Any] = _stored(pricing, "pricing")
    return stored


def fits_format_1(definition: Definition) -> bool:
    """Says whether release 0.1.0 knows every rule and key that the definition uses."""
    known_days = all(layer.calculation_days in _CALCULATION_DAYS for layer in definition.layers)
    return known_days and _fits(definition, "")


def _stored(value: object, key: str) -> Any:
    if isinstance(value, tuple):
        return tuple(_stored(item, key) for item in value)
    if key == "indices" and isinstance(value, dict):
        return {name: _stored(member, "") for name, member in value.items()}
    if not isinstance(value, Struct):
        return msgspec.to_builtins(value)
    config, released = value.__struct_config__, _released_keys(value, key) or []
    stored = {config.tag_field: config.tag} if config.tag_field else {}
    for name, item, is_default in _keys(value):
        if not is_default or (name in released and not config.omit_defaults and name != "decimals"):
            stored[name] = _stored(item, name)
    return stored


def _fits(value: object, key: str) -> bool:
    if isinstance(value, tuple):
        return all(_fits(item, key) for item in value)
    if not isinstance(value, Struct):
        return True
    released = _released_keys(value, key)
    return released is not None and all(
        is_default or (name in released and _fits(item, name)) for name, item, is_default in _keys(value)
    )


def _released_keys(table: Struct, key: str) -> list[str] | None:
    keys = _FORMAT_1.get(key, {}).get(table.__struct_config__.tag)
    return None if keys is None else keys.split()


def _keys(table: Struct) -> Iterator[tuple[str, object, bool]]:
    """Yields each key's name as users write it, its value, and whether that value is the default."""
    for attribute, name, default in _defaults(type(table)):
        value = getattr(table, attribute)
        yield name, value, value == default


@cache
def _defaults(kind: type[Struct]) -> list[tuple[str, str, object]]:
    return [
        (f.name, f.encode_name, f.default if f.default_factory is msgspec.NODEFAULT else f.default_factory())
        for f in msgspec.structs.fields(kind)
    ]
