"""Describes the differences between two definitions of an index, for a notice to its subscribers."""

from collections.abc import Iterator
from typing import Any

import msgspec

from engine.definition.definition import Definition
from engine.rules.schedule import Cycle

_REVIEW_KEYS = ("universe", "parent", "screens", "weighting", "schedule")
_MOST_CHANGES, _LONGEST_VALUE = 8, 60


def describe_changes(old: Definition, new: Definition, cycle: Cycle | None = None) -> str:
    """Lists the changed keys. `cycle` is the next review, if there is one and the change applies now."""
    changes = list(_differences(msgspec.to_builtins(old), msgspec.to_builtins(new), ()))
    if not changes:
        return "No key has changed."
    texts = [_describe(*change) for change in changes[:_MOST_CHANGES]]
    more = f"; and {len(changes) - _MOST_CHANGES:,} more" if changes[_MOST_CHANGES:] else ""
    when = "."
    if cycle and any(key in _REVIEW_KEYS for path, _, _ in changes for key in path):
        when = (
            f". The new rules of selection and weighting apply from the review of {cycle.review}, "
            f"for the rebalance of {cycle.rebalance}."
        )
    return f"What changes: {'; '.join(texts)}{more}{when}"


def _differences(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*path, key))
    elif old != new:
        yield path, old, new


def _describe(path: tuple[str, ...], old: object, new: object) -> str:
    was, now = ("none" if v is None else msgspec.json.encode(v).decode().replace('"', "") for v in (old, new))
    key = ".".join(path)
    return key if max(len(was), len(now)) > _LONGEST_VALUE else f"{key} from {was} to {now}"
