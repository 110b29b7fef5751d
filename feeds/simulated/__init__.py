"""A made-up market, and exchanges on loopback that serve it in the venues' own wire formats."""

from typing import Any


def __getattr__(name: str) -> Any:
    """`exchanges` loads a web server, which those who only want prices do not need."""
    if name != "exchanges":
        raise AttributeError(name)
    from feeds.simulated.server import exchanges

    return exchanges
