"""The types and checks that the keys of a definition share."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct

Asset = Annotated[str, Meta(min_length=1, max_length=64)]
Currency = Annotated[
    str, Meta(pattern=r"^[A-Z0-9]{2,12}\Z", description='a currency code in capitals, such as "USD"')
]
Days = Annotated[int, Meta(ge=1, le=3660)]
Places = Annotated[int, Meta(ge=0, le=30)]

_LARGEST = Decimal("1e30")
SMALLEST_PLACE = 100  # Numbers are published without an exponent, so a tiny one would be a very long string.


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table in a definition. Unknown keys are refused, since they are most likely misspelt."""


def check_positive(name: str, value: Decimal | None, *, or_zero: bool = False) -> None:
    if value is not None and value.is_finite() and value >= _LARGEST:
        raise ValueError(f"{name} is too large to calculate with: {value}")
    if value is not None and not (value.is_finite() and value >= 0 and (value or or_zero)):
        raise ValueError(f"{name} must be {'0 or more' if or_zero else 'above 0'}, not {value}")
    if value is not None and value.adjusted() < -SMALLEST_PLACE:
        raise ValueError(f"{name} is too small to calculate with: {value}")


def check_fraction(name: str, value: Decimal, *, or_zero: bool = False) -> None:
    check_positive(name, value, or_zero=or_zero)
    if value > 1:
        raise ValueError(f"{name} is a fraction, so {value} is too large; write 0.3 for 30%")
