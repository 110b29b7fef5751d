"""The definitions that ship with Tickdex, and the loading of any definition."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.definition import Definition

FOLDER = Path(__file__).parent

# `serve` runs these unless it is told otherwise, because they need no data but trades.
DEFAULTS = ("btc-usd", "eth-usd", "sol-usd", "crypto-three")


def shipped() -> list[str]:
    """Returns the names of the shipped definitions."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load(name_or_path: str | Path) -> "Definition":
    """Loads a shipped definition or a TOML file, with every definition that it names written in."""
    # This is imported late, so that shell completion can list the names without loading the engine.
    from tickdex.definitions.loading import load_definition

    return load_definition(name_or_path)
