"""Rounds a level for publication."""

from collections.abc import Sequence
from decimal import Decimal

from engine.basics.decimals import ZERO, rounded
from engine.basics.errors import UnavailableError
from engine.definition import Definition
from engine.definition.definition import USUAL_DECIMALS

_DIGITS = 5  # The significant digits of a level below 1, so that rounding costs at most half a basis point.
_MOST_PLACES = 30


def places(definition: Definition, level: Decimal) -> int:
    """Returns the decimal places of a level: as stated, or else two, and more for a level below 1."""
    if definition.decimals is not None:
        return definition.decimals
    if not level or abs(level) >= 1:
        return USUAL_DECIMALS
    return min(_DIGITS - 1 - level.adjusted(), _MOST_PLACES)


def wiped_out(levels: Sequence[Decimal]) -> bool:
    """Says whether an overlay has reached exactly zero, which its formula allows and is no price error."""
    return len(levels) > 1 and not levels[-1]


def shown(definition: Definition, levels: Sequence[Decimal]) -> Decimal:
    """Returns the level to publish, given the unrounded levels of a basket and its overlays."""
    return rounded(ZERO, places(definition, ZERO)) if wiped_out(levels) else published(definition, levels[-1])


def published(definition: Definition, level: Decimal) -> Decimal:
    """Rounds a level. One that rounds to zero is refused, since it means bad prices or too few places."""
    if result := rounded(level, places(definition, level)):
        return result
    if not level:
        raise UnavailableError(
            f"The level of {definition.id} is 0. Check its prices, and that rounding.prices and "
            "rounding.units have enough places for them."
        )
    raise UnavailableError(
        f"The level of {definition.id} rounds to 0 with decimals = {places(definition, level)}. "
        "Give decimals more places or leave the key out, or hold more units."
    )
