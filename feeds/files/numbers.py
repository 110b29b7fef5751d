"""Parses numbers as people write them: with decimal commas, grouped digits, currency signs and K, M or B."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from feeds.files.currencies import SIGNS
from feeds.files.sheet import Chunk, Column, distinct, is_text

MISSING = {"", ".", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nd"}
MISSING |= {"#n/a n/a", "#n/a field not applicable"}  # As Bloomberg writes them.
Percent = Literal["refused", "as written", "fraction"]

_SIGN = r"(?:[$€£¥]|US\$|USD|EUR|CHF|GBP|Fr\.)"
_CURRENCY = re.compile(_SIGN)
_NUMBER = re.compile(
    rf"(?P<minus>-|\(|\+)?\s*{_SIGN}?\s*(?P<late>-)?(?P<digits>[\d.,' ]*\d[.,]?)"
    rf"(?P<exponent>[eE][+-]?\d{{1,3}})?\s*(?P<scale>[kKMBT%])?\s*{_SIGN}?\)?",
    re.ASCII,
)
_RATIO = re.compile(r"\d+[ -]?(:|for)[ -]?\d+")
_SCALES = {"k": 3, "K": 3, "M": 6, "B": 9, "T": 12}
_FORMS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{groups}' ]\d{{3}})+)([{mark}][\d']*)?", re.ASCII)
    for mark, groups in (".,", ",.")
}
_SIMPLER = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u2212": "-"})
_SURELY_POINT = r"^-?(0\.\d|\d{4,}\.\d|\d+\.(\d\d?|\d{4,})$)"


class NumberReader:
    """Reads the numeric columns of one sheet.

    Each column has one decimal mark. If its own values are ambiguous, the other columns decide.
    """

    def __init__(self, names: Iterable[str], decimal_comma: bool | None) -> None:
        self._names = set(names)
        self._given = None if decimal_comma is None else ",."[not decimal_comma]
        self._marks: dict[str, str] = {}
        self._assumed: set[str] = set()  # Columns in which 1.234 has been read as a decimal, without proof.
        self._marks_seen: set[str | None] = set()
        self._signed: set[str] = set()  # Columns in which a cell has had a currency sign.
        self._fixed_point: bool | None = None
        # What the columns of the current chunk show together. It is cached, since there may be thousands.
        self._chunk: Chunk | None = None
        self._any_comma: bool | None = None
        self._marks_revealed: set[str | None] | None = None

    def floats(
        self, chunk: Chunk, name: str, *, percent: Percent = "refused", words: bool = False
    ) -> NDArray[np.float64]:
        """Returns a column's numbers, with NaN for an empty cell, or with `words` for one without a digit."""
        column = chunk.columns[name]
        if not is_text(column) or self._has_points(chunk, name):
            with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                filled = _emptied(column) if is_text(column) else column
                numbers = filled.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
                self._note_assumed_point(chunk, name)
                return np.asarray(numbers)
        exact, codes = self._distinct(chunk, name, percent, words)
        return np.array([np.nan if number is None else float(number) for number in exact])[codes]

    def decimals(self, chunk: Chunk, name: str, *, percent: Percent = "refused") -> list[Decimal | None]:
        exact, codes = self._distinct(chunk, name, percent, False)
        return [exact[code] for code in codes.tolist()]

    def signs(self, chunk: Chunk, name: str) -> list[str | None]:
        """Returns the currency sign in each cell of a column that has been read, or [] if it has none."""
        if name not in self._signed:
            return []
        texts, codes = distinct(chunk.columns[name])
        found = [SIGNS.get(sign[0], sign[0]) if (sign := _CURRENCY.search(text)) else None for text in texts]
        return [found[code] for code in codes.tolist()]

    def unless_fixed_point(self, prices: NDArray[np.float64], power: int) -> NDArray[np.float64]:
        """Scales the prices by 10 ** `power` if the vendor wrote them as large integers of a tiny unit."""
        known = prices[np.isfinite(prices) & (prices != 0)]
        if self._fixed_point is None and len(known):
            self._fixed_point = bool((known == known.round()).all() and np.median(np.abs(known)) >= 10**6)
        if not self._fixed_point:
            return prices
        return np.where(prices < 2**62, prices / 10**-power, np.nan)  # The largest integer means no price.

    def _numeric_columns(self, chunk: Chunk) -> Iterator[Column]:
        if chunk is not self._chunk:
            self._chunk, self._any_comma, self._marks_revealed = chunk, None, None
        return (column for name, column in chunk.columns.items() if name in self._names)

    def _has_points(self, chunk: Chunk, name: str) -> bool:
        if (
            name not in self._marks
            and pc.any(pc.match_substring_regex(chunk.columns[name][:999], _SURELY_POINT)).as_py()
        ):
            self._marks[name] = "."
            self._marks_seen.add(".")
        if mark := self._marks.get(name, self._given):
            return mark == "."
        columns = self._numeric_columns(chunk)
        if self._any_comma is None:
            self._any_comma = any(_has(column[:999], ",") for column in columns)
        return chunk.sheet.decimal_point and not self._any_comma

    def _note_assumed_point(self, chunk: Chunk, name: str) -> None:
        """Notes that a point was assumed. Those rows cannot be read again, so a later comma is an error."""
        if name not in self._marks and name not in self._assumed and _has(chunk.columns[name], "."):
            self._assumed.add(name)

    def _distinct(
        self, chunk: Chunk, name: str, percent: Percent, words: bool
    ) -> tuple[list[Decimal | None], NDArray[np.int32]]:
        texts, codes = distinct(chunk.columns[name])
        mark = self._mark(chunk, name) if is_text(chunk.columns[name]) else "."
        if mark is None and percent == "as written":  # No interest rate is in thousands of per cent.
            mark = "," if _has(chunk.columns[name], ",") else "."
        numbers = []
        for code, text in enumerate(texts):
            try:
                unnumbered = words and not any(map(str.isdigit, text))
                numbers.append(None if unnumbered else _parse(text, mark, chunk.sheet.decimal_point, percent))
            except ValueError as error:
                chunk.fail(
                    int(np.argmax(codes == code)), f'"{text}" in the column {chunk.title(name)} {error}'
                )
        self._note_assumed_point(chunk, name)
        if _CURRENCY.search(" ".join(texts)):
            self._signed.add(name)
        return numbers, codes

    def _mark(self, chunk: Chunk, name: str) -> str | None:
        if name not in self._marks:
            found = {_revealed(chunk.columns[name]) or self._given} - {None}
            if not found:
                columns = self._numeric_columns(chunk)
                if self._marks_revealed is None:
                    self._marks_revealed = set(map(_revealed, columns))
                found = (self._marks_revealed | self._marks_seen) - {None}
            if len(found) != 1:
                return None
            self._marks[name] = "." if name in self._assumed else str(found.pop())
            self._marks_seen.add(self._marks[name])
        return self._marks[name]


def _has(column: Column, mark: str) -> bool:
    return is_text(column) and bool(pc.any(pc.match_substring(column, mark)).as_py())


def _emptied(column: Column) -> Column:
    lengths = pc.binary_length(column)
    return column if pc.min(lengths).as_py() else pc.if_else(pc.equal(lengths, 0), None, column)


def _marks_that_fit(digits: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]


def _revealed(column: Column) -> str | None:
    """Returns the decimal mark of the first value that can be read in only one way."""
    for text in distinct(column)[0] if is_text(column) else ():
        number = _NUMBER.fullmatch(text.translate(_SIMPLER))
        if number and len(marks := _marks_that_fit(number["digits"])) == 1:
            return marks[0]
    return None


def _parse(text: str, mark: str | None, point_by_default: bool, percent: Percent) -> Decimal | None:
    if text.lower() in MISSING:
        return None
    number = _NUMBER.fullmatch(
        re.sub(r"^'?(.*)-$|^'", lambda m: f"-{m[1]}" if m[1] else "", text.translate(_SIMPLER))
    )
    marks = _marks_that_fit(number["digits"]) if number else []
    if not number and _RATIO.fullmatch(text):
        raise ValueError(
            "is not a number. Write a split as the new units for each old one: 2 for 2:1, and 0.1 for 1:10."
        )
    if not number or not marks or (number["scale"] == "%" and percent == "refused"):
        raise ValueError("is not a number. Correct it, or leave the cell empty.")
    digits = number["digits"]
    if mark is None:
        if "," in digits or ("." in digits and not point_by_default):
            raise ValueError("could be thousands or a fraction. Pass --decimal-comma or --decimal-point.")
        mark = "."
    if mark not in marks:
        usual = "comma" if mark == "," else "point"
        raise ValueError(f"does not fit the decimal {usual} of the other numbers. Write them all in one way.")
    sign = "-" if number["minus"] in ("-", "(") or number["late"] else ""
    power = -2 if number["scale"] == "%" and percent == "fraction" else _SCALES.get(number["scale"], 0)
    power += int((number["exponent"] or "e0")[1:])
    return Decimal(f"{sign}{re.sub(rf'[^0-9{mark}]', '', digits).replace(',', '.')}e{power}")
