"""Why a number cannot be relied on. A doubt travels with a price or a weight into each level built on it."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Literal, get_args

from msgspec import Struct

Status = Literal["ok", "stale"]
Flag = Literal["stale", "disputed", "jump", "partial", "suspect", "override"]
FLAGS: tuple[Flag, ...] = get_args(Flag)
MINOR_WEIGHT = Decimal("0.001")  # A doubt about a component that weighs less is minor.


class Doubt(Struct, frozen=True, omit_defaults=True, gc=False):
    """One reason to doubt a number.

    `asset` is a component, or the name of a rate. `reason` is a sentence for people, not for programs. A
    `minor` doubt is listed, but leaves the status "ok".
    """

    flag: Flag
    asset: str
    reason: str
    minor: bool = False


def flags_of(doubts: Iterable[Doubt]) -> tuple[Flag, ...]:
    raised = {doubt.flag for doubt in doubts}
    return tuple(flag for flag in FLAGS if flag in raised)


def status_of(doubts: Iterable[Doubt]) -> Status:
    """Returns "stale" if any doubt counts. Minor doubts and operators' overrides do not."""
    return "ok" if all(doubt.minor or doubt.flag == "override" for doubt in doubts) else "stale"
