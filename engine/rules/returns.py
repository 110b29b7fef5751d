"""Return types, and the factor by which each corporate action multiplies a holder's units."""

from decimal import Decimal
from typing import Literal

from engine.basics.decimals import ONE, ZERO
from engine.basics.fields import Table, check_fraction
from engine.data.records import SPLITS

DIVIDENDS = ("dividend", "special_dividend")
OFFERS = ("rights_issue", "repurchase")
# The events that move an asset's price on their ex-date.
DISTRIBUTIONS = (*DIVIDENDS, *SPLITS, *OFFERS, "spin_off", "hard_fork")


class Returns(Table, frozen=True, kw_only=True):
    """How dividends count: they are ignored ("price"), reinvested ("gross"), or reinvested after tax ("net").

    A net return needs the withholding `tax` as a fraction. A dividend is reinvested in the component that
    paid it, at the "open" or the "close" of its ex-date. Special dividends are reinvested even in a price
    index.
    """

    type: Literal["price", "gross", "net"] = "price"
    tax: Decimal | None = None
    reinvest: Literal["open", "close"] = "open"

    def __post_init__(self) -> None:
        if self.tax is not None:
            check_fraction("tax", self.tax, or_zero=True)
        elif self.type == "net":
            raise ValueError("a net return needs its withholding tax, such as tax = 0.35")

    def kept(self, kind: str) -> Decimal:
        """Returns the part of a dividend that is reinvested. Even a price index reinvests special ones."""
        if self.type == "net" and self.tax:
            return ONE - self.tax
        return ZERO if self.type == "price" and kind == "dividend" else ONE


def split_factor(kind: str, terms: Decimal) -> Decimal:
    return ONE + terms if kind == "stock_dividend" else terms


def offer_factor(kind: str, terms: Decimal, offer: Decimal, close: Decimal) -> Decimal | None:
    """Returns the factor for a rights issue or a repurchase, or None if it would pay out the whole price.

    An offer that no holder would take up has the factor 1.
    """
    if kind == "rights_issue":
        return close * (1 + terms) / (close + terms * offer) if offer < close else ONE
    if offer <= close:
        return ONE
    return close * (1 - terms) / (close - terms * offer) if terms * offer < close else None
