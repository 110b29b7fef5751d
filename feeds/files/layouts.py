"""A layout says which column of a sheet means what. `layout_detection` finds a sheet's layouts."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from feeds.files.columns import (
    FIELD_TITLES,
    KNOWN_TITLES,
    Kind,
)
from feeds.files.currencies import MONEY, currency_code
from feeds.files.options import ReadOptions
from feeds.files.sheet import Header, Sheet
from feeds.files.titles import Unit, normalise, parse_unit, unit_in
from feeds.files.vendors import NO_VENDOR, Vendor


@dataclass(frozen=True)
class Layout:
    """One table of a sheet. Where series stand side by side, each is a table of its own."""

    kind: Kind
    positions: dict[str, int]  # The position of each column that is read, by meaning.
    names: Mapping[str, int]  # The position of every column, read or not, by normalised title.
    vendor: Vendor = NO_VENDOR
    mapped: Mapping[str, str] = field(default_factory=dict)  # The titles that --column gave, by meaning.
    series: str | None = None  # The asset or rate that the header names.
    named_for_sure: bool = False  # If false, `series` may be just a title, and an option overrides it.
    pair: tuple[str, str] | None = None  # The base and quote, for an exchange rate that the header names.
    in_percent: bool = False  # Whether the rates are known to be in per cent rather than fractions.


def unit_of(sheet: Sheet, at: int) -> Unit:
    """Returns a column's unit, from its title or from a row of units in the header."""
    title, stated = sheet.header.titles[at], sheet.header.units[at] if sheet.header.units else ""
    unit = unit_in(title)
    if unit == Unit() and stated:
        unit = parse_unit(stated) or Unit()
    # For example PriceUSD.
    if not unit.code and normalise(title) in KNOWN_TITLES and "usd" in normalise(title):
        return Unit("USD", unit.power)
    *words, last = re.split(r"[ _]", title)
    # A currency may also follow the title without brackets, as in "Close EUR".
    if not unit.code and last.upper() in MONEY and normalise("".join(words)) in FIELD_TITLES:
        return Unit(currency_code(last), unit.power)
    return unit


def mapped_positions(
    header: Header, columns: Iterable[int], options: ReadOptions
) -> dict[str, tuple[int, str]]:
    """Returns the columns that --column names, by meaning: each one's position, and its title as given."""
    mapped: dict[str, tuple[int, str]] = {}
    for meaning, title in options.mapped_columns():
        found = [at for at in columns if header.titles[at] == title]
        if header.missing and title.isdigit():
            found = [at for at in columns if at + 1 == int(title)]
        if not found and normalise(title):
            found = [at for at in columns if normalise(header.titles[at]) == normalise(title)]
            found = [at for at in found if unit_in(title) in (Unit(), unit_in(header.titles[at]))]
        if title and len(found) == 1:
            mapped.setdefault(meaning, (found[0], title))
    return mapped
