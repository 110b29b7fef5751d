"""Splits a column's title into a normalised name and the unit that follows it in brackets."""

import re
from functools import lru_cache
from typing import NamedTuple

from feeds.files.currencies import MONEY, SIGNS, currency_code
from feeds.files.limits import LONGEST_VALUE

_BRACKETS = re.compile(r"[(\[]([^()\[\]]{1,30})[)\]]$")
_POWERS = {
    word: power
    for power, words in {
        0: "in of one eins ms us ns s p.a pa",
        3: "k thousand thousands 000 000s tsd tausend",
        6: "m mm mn mio mln million millions millionen",
        9: "b bn bln mrd billions milliarden",
    }.items()
    for word in words.split()
}
_COUNTED = {
    "shares": "coins",
    "coins": "coins",
    "units": "coins",
    "contracts": "contracts",
    "lots": "contracts",
}
# Words of three letters that are not currencies. "Mil" and "bil" vary by language, so they scale nothing.
_NO_CURRENCY = {"adj", "eod", "mid", "bid", "ask", "net", "raw", "avg", "mil", "bil"}


class Unit(NamedTuple):
    """A column's unit. `code` is a currency, coin or time zone, "%", "coins", "contracts", "$" or "¥"."""

    code: str | None = None
    power: int = 0  # The power of ten, such as 6 for millions.


def parse_unit(text: str) -> Unit | None:
    """Returns the unit that the text states, or None if any word of it is not understood."""
    code, power = None, 0
    for word in re.findall(r"US\$|[$€£¥%]|[^\s,'$€£¥%]+", text):
        lower = word.lower().rstrip(".")
        if lower in _POWERS:
            power += _POWERS[lower]
        elif code:
            return None
        elif word in SIGNS:
            code = SIGNS[word]
        elif lower in ("%", "percent", "prozent"):
            code = "%"
        elif lower in _COUNTED:
            code = _COUNTED[lower]
        elif lower == "pence":
            code = "GBX"
        elif word in MONEY or (re.fullmatch(r"[a-z]{3}", lower) and lower not in _NO_CURRENCY):
            code = currency_code(word.rstrip("."))
        else:
            return None
    return Unit(code, power)


@lru_cache(4096)
def _split(title: str) -> tuple[str, Unit]:
    brackets = _BRACKETS.search(title)
    unit = parse_unit(brackets[1]) if brackets else None
    if brackets and unit is not None:
        title = title[: brackets.start()] + ("percent" if unit.code == "%" else "")
    name = re.sub(r"[^a-z0-9]", "", title.lower().replace("%", "percent")).removesuffix("utc")
    return name, unit or Unit()


def normalise(title: str) -> str:
    """Returns the title without case, punctuation or unit. Umlauts are dropped, whatever the code page."""
    return _split(title[:LONGEST_VALUE].strip())[0]


def unit_in(title: str) -> Unit:
    return _split(title[:LONGEST_VALUE].strip())[1]


def zone_in(title: str) -> str | None:
    code = unit_in(title).code
    return code if code and re.fullmatch(r"UTC|MEZ|[A-Z]{2}T", code) else None
