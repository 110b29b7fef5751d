"""The engine's decimal arithmetic.

It uses its own context, whatever the caller's is, and rounds halves up.
"""

from collections.abc import Callable, Mapping, Sequence
from decimal import (
    ROUND_DOWN,
    ROUND_HALF_UP,
    Context,
    Decimal,
    DivisionByZero,
    InvalidOperation,
    Overflow,
    localcontext,
)
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

ZERO, ONE = Decimal(0), Decimal(1)
CONTEXT = Context(
    50, ROUND_HALF_UP, -999_999, 999_999, 1, 0, [], [DivisionByZero, InvalidOperation, Overflow]
)
_ROUNDING = CONTEXT.copy()
_ROUNDING.prec = 2_000  # Rounding to a number of places never runs out of digits.
_PLACES = [Decimal((0, (1,), -places)) for places in range(41)]


def in_decimal_context(function: Callable[P, T]) -> Callable[P, T]:
    """Makes a function run in the engine's decimal context. Every entry point of an index needs this."""

    @wraps(function)
    def in_context(*args: P.args, **kwargs: P.kwargs) -> T:
        with localcontext(CONTEXT):
            return function(*args, **kwargs)

    return in_context


def rounded(value: Decimal, places: int) -> Decimal:
    return _ROUNDING.quantize(value, _PLACES[places])


def from_float(value: float) -> Decimal:
    """Returns the shortest decimal that reads back as this float, which is the number that the file gave."""
    return Decimal(repr(value))


def to_decimal(price: float) -> Decimal:
    """Converts a calculated price to 15 digits, so that float noise cannot change how a half is rounded."""
    return Decimal(f"{price:.15g}")


def plain(value: Decimal) -> str:
    """Formats a number without an exponent or trailing zeros."""
    return f"{_ROUNDING.normalize(value):f}"


def percent(fraction: Decimal) -> str:
    return f"{plain(fraction.scaleb(2))}%"


def mean(values: Sequence[Decimal]) -> Decimal:
    """Returns the arithmetic mean, or zero if there are no values."""
    return sum(values, ZERO) / len(values) if values else ZERO


def shares(amounts: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Returns each amount as a fraction of the total. If the total is zero, so is every share."""
    total = sum(amounts.values())
    return {name: amount / total if total else ZERO for name, amount in amounts.items()}


def rounded_shares(amounts: Mapping[str, Decimal], places: int) -> dict[str, Decimal]:
    """Returns rounded shares that sum to exactly one.

    The shares with the largest remainders are rounded up. Ties go to the first name in alphabetical order.
    """
    step, unrounded = _PLACES[places], shares(amounts)
    result = {name: share.quantize(step, ROUND_DOWN) for name, share in unrounded.items()}
    if any(unrounded.values()):
        missing = int((ONE - sum(result.values())) / step)
        for name in sorted(result, key=lambda name: (result[name] - unrounded[name], name))[:missing]:
            result[name] += step
    return result
