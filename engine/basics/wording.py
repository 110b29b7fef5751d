"""Helps to word notices, and to compare messages and states regardless of their wording.

Wording is not part of a calculation: a later release may say the same thing in other words.
"""

import re
from collections.abc import Iterable
from typing import Any

import msgspec

MOST_NAMED = 8  # How many assets a notice names before it only counts the rest.
_SENTENCE_KEYS = frozenset({"text", "reason", "waiting", "complaint"})
_FACT = re.compile(r"[\w./-]*(?:\d|\w[A-Z])(?:[\w./-]*\w)?")


def facts(text: str) -> set[str]:
    """Returns the dates, numbers and symbols in a sentence."""
    return set(_FACT.findall(text))


def some_names(assets: Iterable[str]) -> str:
    """Lists the first few names in alphabetical order and counts the rest, to keep a notice short."""
    names = sorted(assets)
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return ", ".join(names[:MOST_NAMED]) + more if names else "none"


def without_wording(value: object) -> Any:
    """Returns a message or a state as plain data, with each sentence replaced by whether it is present."""
    return _reduced(msgspec.to_builtins(value, builtin_types=(bytes, bytearray)))


def _reduced(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: bool(item) if _is_sentence(key, item) else _reduced(item) for key, item in value.items()}
    return [_reduced(item) for item in value] if isinstance(value, list | tuple) else value


def _is_sentence(key: object, value: object) -> bool:
    return key in _SENTENCE_KEYS and isinstance(value, str) and (not value or " " in value)
