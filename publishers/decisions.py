"""Refuses an operator's decision about a terminated index, for the admin routes and the commands alike."""

from engine.basics.errors import InputError
from engine.entries import inputs
from engine.messages.views import Snapshot


def refuse_if_terminated(decision: inputs.Input, snapshot: Snapshot | None) -> None:
    index = (
        decision.definition.id if isinstance(decision, inputs.Define) else getattr(decision, "index", None)
    )
    if snapshot and index in snapshot.terminated:
        raise InputError(f"{index} has been terminated. To calculate it again, define it under another id.")
