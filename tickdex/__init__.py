"""Tickdex: a real-time index engine. The names in `__all__` are its whole Python API.

They load on first use, so that a client or `tickdex --help` does not pay for the compiler.
"""

import importlib.util
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.basics.errors import InputError
    from tickdex.backtesting.results import BacktestResult
    from tickdex.backtesting.running import backtest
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
    from tickdex.reading import DataWarning
    from tickdex.replaying import ReplayResult, replay
    from tickdex.tables import Table

__all__ = [
    "AsyncClient",
    "BacktestResult",
    "Client",
    "Close",
    "Composition",
    "Correction",
    "DataWarning",
    "Defined",
    "InputError",
    "Notice",
    "Prices",
    "RefusedError",
    "ReplayResult",
    "Table",
    "Value",
    "backtest",
    "replay",
]

_MODULES = {
    "BacktestResult": "tickdex.backtesting.results",
    "DataWarning": "tickdex.reading",
    "InputError": "engine.basics.errors",
    "ReplayResult": "tickdex.replaying",
    "Table": "tickdex.tables",
    "backtest": "tickdex.backtesting.running",
    "replay": "tickdex.replaying",
}


def _refuse_shadows() -> None:
    """Fails if a user's module hides one of our packages.

    They have common names, and a script's own folder comes first on the path.
    """
    beside = os.path.dirname(os.path.dirname(__file__))  # noqa: PTH120 - pathlib is slow to import.
    for package in ("engine", "feeds", "publishers"):
        found = importlib.util.find_spec(package)
        if found and found.origin and not found.origin.startswith(beside + os.sep + package + os.sep):
            raise ImportError(f"{found.origin} hides Tickdex's own package {package}. Rename or move it.")


_refuse_shadows()


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'tickdex' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULES.get(name, "tickdex.client")), name)


def __dir__() -> list[str]:
    return __all__
