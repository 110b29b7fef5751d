"""How a definition takes over the keys of one that it extends."""

from typing import Any

from msgspec import Struct

from engine.basics.errors import InputError
from engine.definition.errors import convert, suggestion
from engine.definition.parsing import DEFAULT_METHODS
from engine.pricing.settings import Pricing
from engine.rules.close_methods.close_method import CloseRule

Table = dict[str, Any]

# Tables of assets are replaced whole: merging would keep assets that the new table meant to drop.
_REPLACED_WHOLE = ("units", "cap_factors", "weights", "currencies", "universe", "identifiers", "indices")
_SHARED_BY_METHODS: dict[str, type[Struct]] = {"pricing": Pricing, "close": CloseRule}


def merge(parent: Table, child: Table) -> Table:
    """Lays the child's keys over the parent's.

    Tables merge key by key, unless the child names another rule or measure. `false` removes an inherited key.
    """
    merged = parent | child
    for key, value in child.items():
        inherited = parent.get(key)
        if value is False and key in parent and not isinstance(inherited, bool):
            del merged[key]
        elif isinstance(value, dict) and isinstance(inherited, dict) and key not in _REPLACED_WHOLE:
            if any(value.get(tag, inherited.get(tag)) != inherited.get(tag) for tag in ("rule", "measure")):
                continue
            merged[key] = merge(_inherited_by_method(key, inherited, value), value)
    return merged


def _inherited_by_method(key: str, inherited: Table, own: Table) -> Table:
    """Returns the keys to inherit. If the method changes, those are only the keys that all methods share."""
    if key not in DEFAULT_METHODS:
        return inherited
    was = inherited.get("method", DEFAULT_METHODS[key])
    if own.get("method", was) == was:
        return inherited
    shared = _SHARED_BY_METHODS[key].__struct_encode_fields__
    return {name: value for name, value in inherited.items() if name in shared}


def rename_assets(parent: Table, rename: object, where: str) -> Table:
    """Returns the extended definition with each asset in `rename` replaced, wherever it is named."""
    names = convert(rename, dict[str, str], f"{where}, rename")
    met: set[str] = set()

    def name(asset: Any) -> Any:
        met.add(str(asset))
        return names.get(str(asset), asset)

    def walk(value: Any, key: str = "") -> Any:
        if isinstance(value, list):
            return [name(item) if key in ("assets", "buckets") else walk(item) for item in value]
        if not isinstance(value, dict):
            return value
        if key not in ("units", "cap_factors", "weights", "currencies"):
            return {inner: walk(item, inner) for inner, item in value.items()}
        renamed = {name(asset): item for asset, item in value.items()}
        if len(renamed) < len(value):
            raise InputError(f"{where}, rename: two assets in {key} would have the same name.")
        return renamed

    result: Table = walk(parent)
    for asset in sorted(names.keys() - met):
        hint = (
            suggestion(asset, sorted(met))
            if met
            else "Only the assets of a definition that this one extends can be renamed."
        )
        raise InputError(f'{where}, rename: there is no asset "{asset}" to rename. {hint}')
    return result
