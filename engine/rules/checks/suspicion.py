"""What a check finds, and the ways of comparing moves that all checks share."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from engine.basics.decimals import ONE, plain

Check = Literal[
    "price", "event", "unapplied", "supply", "rate", "old-rate", "funding", "dates", "close", "review"
]


class Suspicion(Struct, frozen=True, omit_defaults=True):
    """Evidence against the data of an asset, or of a currency pair, on one date.

    `lasts` says how long it affects levels:
    - "holds": while the index holds the asset at the doubted price.
    - "weights": while the weights that the data set are in force in `bucket`.
    - "always": permanently.

    Only the last two use `minor`. For the first, each day's weight decides whether it is minor.
    """

    check: Check
    asset: str
    date: dt.date
    reason: str
    factor: Decimal = ONE  # How many times too high the asset's worth would be; 1 if that is not known.
    lasts: Literal["holds", "weights", "always"] = "holds"
    bucket: int = 0
    minor: bool = False

    @property
    def key(self) -> tuple[str, str, dt.date]:
        return self.check, self.asset, self.date


def size(factor: Decimal) -> Decimal:
    """Returns the size of a move as a factor of 1 or more, the same for a rise and the
    fall that undoes it.
    """
    return factor if factor >= 1 else 1 / factor


def much_smaller(factor: Decimal, than: Decimal) -> bool:
    """Says whether one move is under a third of another, measured in logarithms."""
    return size(factor) ** 3 < size(than)


def undoes(move: Decimal, jump: Decimal, limit: Decimal) -> bool:
    """Whether one move takes a price back to where it was before a jump."""
    return much_smaller(jump * move, min(size(jump), limit))


def shown(number: Decimal) -> str:
    """Formats a number for a sentence, to six significant digits or as a whole number if it is large."""
    return f"{number:,.0f}" if number >= 100_000 else plain(Decimal(f"{number:.6g}"))
