"""Which events take an asset out of an index, and what takes its place."""

from collections.abc import Callable

from engine.data.records import Event
from engine.definition import Definition

ENDINGS = ("merger", "cash_merger", "delisting", "nationalisation", "insolvency")


def successor_of(rules: Definition, event: Event) -> tuple[bool, str | None]:
    """Returns whether the event takes its asset out of the index, and what replaces it."""
    if event.kind == "replacement" or (event.kind == "hard_fork" and rules.forks == "replace"):
        return True, event.other
    return event.kind in ENDINGS or event.kind == "removal", None


def note_successor(
    successors: dict[str, str | None], rules: Definition, event: Event, is_named: Callable[[], bool]
) -> None:
    """Records an asset that leaves permanently.

    A removed asset that still trades may come back through the screens, but not just by being named.
    """
    leaves, successor = successor_of(rules, event)
    if event.kind == "addition":
        successors.pop(event.asset, None)
    elif leaves and (event.kind in ENDINGS or event.kind == "hard_fork" or is_named()):
        successors.pop(successor or "", None)
        successors[event.asset] = successor
