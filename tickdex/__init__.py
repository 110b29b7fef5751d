"""Tickdex: a real-time index engine. The names in `__all__` are its whole Python API.

They load on first use, so that a client or `tickdex --help` does not pay for the compiler.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.errors import InputError
    from tickdex.client import (
        AsyncClient,
        Client,
        Close,
        Composition,
        Correction,
        Defined,
        Notice,
        Prices,
        RefusedError,
        Value,
    )

__all__ = [
    "AsyncClient",
    "Client",
    "Close",
    "Composition",
    "Correction",
    "Defined",
    "InputError",
    "Notice",
    "Prices",
    "RefusedError",
    "Value",
]

_HOMES = {"InputError": "engine.errors"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'tickdex' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES.get(name, "tickdex.client")), name)


def __dir__() -> list[str]:
    return __all__
