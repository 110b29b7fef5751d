"""Finds the header among the first rows of a text file or a worksheet.

A header has one of these shapes, whoever wrote it. Titles and notes may stand above each.

    One row         Several rows             Blocks side by side      Series with notes    None
    date,A,B        Price,Close,Close        A,,,B,                   ,KEY                 (only rows of data)
                    Ticker,A,B               Date,Last,,Date,Last     unit,USD
                    Date,,
"""

import re
from collections.abc import Sequence, Set

from feeds.files.columns import DATE_TITLES, FIELD_TITLES, KNOWN_TITLES, MEANINGS
from feeds.files.currencies import MONEY, currency_code
from feeds.files.limits import LONGEST_VALUE
from feeds.files.options import ReadOptions
from feeds.files.sheet import Header
from feeds.files.titles import normalise, parse_unit
from feeds.files.vendors import headerless_titles

Row = list[str]
HEADER_LINES = 200  # The header must be among this many.

_DATE = re.compile(
    r"\d{1,4}[-/.] ?\d\d?[-/.] ?\d|(\w+,? )?(\d\d?\.?[- ]?[^\W\d]{3,}\.?|[^\W\d]{3,}\.? \d\d?)(, |[- ])\d\d"
)
_NUMERIC_DATE = re.compile(r"(\d{8}|\d{10}|\d{13}|\d{16}|\d{19}|[2-5]\d{4})([.,]\d+)?")
_NUMBER = re.compile(r"[-+$€£]?[\d.,' ]*\d%?")
_BLOOMBERG_NAME = re.compile(r".+ (Equity|Index|Curncy|Comdty|Govt)")
_OWNER_LABELS = ("ticker", "tickers", "symbol", "symbols", "asset", "instrument", "security", "ric", "code")
_AXIS_LABELS = {*_OWNER_LABELS, "price", "field", "attributes"}  # As pandas labels levels of columns.
_UNIT_LABELS = {"unit", "einheit", "currency", "whrung", "unitmultiplier", "dimension"}
_UNIT_CODES = {*MONEY, "%", "coins", "contracts"}
_ASSET_TITLES = set(MEANINGS["daily"]["asset"].split())
# In this module an "owner" is the series, such as an asset, that a column belongs to, and a "field" is the
# title of a figure, such as Close.
_NEARBY_ROWS = 4  # The series' names may be at most this many rows from the titles.


def find_header(rows: Sequence[Row], options: ReadOptions) -> tuple[int, Header] | None:
    """Returns the number of the first row after the header, and the header."""
    numbers = [number for number, row in enumerate(rows) if any(row)]
    if not numbers:
        return None
    margin = min(next(at for at, cell in enumerate(rows[number]) if cell) for number in numbers)
    if not (found := _find([rows[number][margin:] for number in numbers], options)):
        return None
    last, header = found
    for cells in (header.titles, header.owners, header.units):
        cells[:0] = [""] * margin * bool(cells)
    return (numbers[last + 1] if header.missing else numbers[last] + 1), header


def header_of_levels(levels: Sequence[Row], labels: Sequence[str]) -> Header | None:
    """Returns the header of a data frame whose columns have several levels."""
    fields = max(levels, key=_count_fields)
    others = [level for level in levels if level is not fields and len({*level} - {""}) >= 1]
    if not _count_fields(fields) or not others:
        return None
    owners = max(others, key=lambda level: len(set(level)))
    titles = [field or owner for field, owner in zip(fields, owners, strict=True)]
    owners = [owner if field else "" for field, owner in zip(fields, owners, strict=True)]
    return Header(titles, owners, labels=frozenset(map(normalise, labels)))


def _find(rows: list[Row], options: ReadOptions) -> tuple[int, Header] | None:
    """Returns the number of the header's last row, and the header. `rows` has no empty ones."""
    wanted = {normalise(title) for _, title in options.mapped_columns() if not title.isdigit()} - {""}
    named = None
    for at, row in enumerate(rows):
        if named is None and (titles := headerless_titles(row)):
            while at and len(rows[at - 1]) == len(row) and _has_figures(rows[at - 1]):
                at -= 1  # An odd row above is data too. It must be refused, not skipped as a title.
            return at - 1, Header(_padded(titles, len(row)), missing=True)
        if named is not None and _has_figures(row):
            break
        if _is_header(row, wanted) and (named is None or _is_better_header(row, rows[named])):
            named = at
    data = _first_dated(rows, 0 if named is None else named + 1)
    if named is not None:
        return _around_titles(rows, named, data, wanted)
    if data is None:
        return _guessed(rows, None)
    return _without_date_title(rows[:data], rows[data], wanted) or _guessed(rows, data)


def _around_titles(rows: list[Row], named: int, data: int | None, wanted: set[str]) -> tuple[int, Header]:
    """Builds the header around the row `named`, which has a title for the dates.

    The rows near it may give each column's series and unit. `data` is the first row of data.
    """
    titles = [rows[named][0].removeprefix("#").strip(), *rows[named][1:]]
    names = [normalise(title) for title in titles]
    if data is None or "list" in names:
        return named, Header(titles)
    head = rows[:data]
    if names[0] in _AXIS_LABELS or not _count_fields(titles[1:], wanted):
        # This row may hold series' names, one of which looks like a title. Another row then has the titles.
        stacked = _without_date_title(head, rows[data], wanted) if data - named <= _NEARBY_ROWS else None
        if stacked and stacked[1].owners:
            return stacked
    if _ASSET_TITLES.intersection(names):
        return named, Header(titles)
    last = named
    while last + 1 < data and _describes_columns(rows[last + 1]):
        last += 1
    head = head[: last + 1]
    units = _units(head[named + 1 :], len(titles)) or _currencies_above(head[:named], len(titles))
    header = Header(titles, units=units, labels=_labels(head, named))
    dates = [at for at, name in enumerate(names) if name in DATE_TITLES]
    starts = [at for at in dates if names[at] == names[dates[0]]]
    if starts and (_count_fields(titles, wanted) or _has_repeats(titles)):
        _add_owners(header, head, named, starts)
    if not header.owners and not header.units:
        last = named  # The rows below the titles are not understood, so they are left to be reported.
    return last, header


def _without_date_title(head: list[Row], first: Row, wanted: set[str]) -> tuple[int, Header] | None:
    """Builds a header whose date column has no title, only labels for the header's rows or nothing."""
    if not head or not _is_date(first[0], numeric=True):
        return None
    width = max(len(first), *map(len, head[-_NEARBY_ROWS:]))
    head = [_padded(row, width) for row in head]
    near = range(max(0, len(head) - _NEARBY_ROWS), len(head))
    fields = max(reversed(near), key=lambda at: _count_fields(head[at][1:], wanted))
    if _count_fields(head[fields][1:], wanted) and not _has_figures(head[fields]):
        header = Header(["date", *head[fields][1:]], units=_units(head, width), labels=_labels(head, fields))
        _add_owners(header, head, fields, [0])
        if header.owners:
            header.captioned = False
            return len(head) - 1, header
    # Each column is a series. Its name is in the row "code", or else in a row with an empty first cell.
    rows = [at for at, row in enumerate(head) if any(row[1:]) and not _has_figures(row)]
    filled = [n for n in range(1, len(first)) if first[n]]
    keys = [at for at in rows if normalise(head[at][0]) == "code"] or [
        at for at in rows if not head[at][0] and all(head[at][n] for n in filled)
    ]
    if not keys:
        return None
    noted = _units(head, width) or any(row[0] for row in head[keys[0] + 1 :])
    key = keys[0] if noted else keys[-1]
    titles = ["" if normalise(title).endswith("flags") else title for title in head[key][1:]]
    return len(head) - 1, Header(["date", *titles], units=_units(head[key:], width))


def _guessed(rows: list[Row], data: int | None) -> tuple[int, Header] | None:
    """Guesses a header when no title is known, so that an error can list it and --column can refer to it."""
    if data is None:
        data = next((at for at, row in enumerate(rows) if len(row) > 1 and _has_figures(row)), None)
    if data is None:
        return None
    if data and len(rows[data - 1]) >= len(rows[data]) and sum(map(bool, rows[data - 1])) > 1:
        return data - 1, Header(rows[data - 1], guessed=True)
    return data - 1, Header([str(n + 1) for n in range(len(rows[data]))], missing=True, guessed=True)


def _add_owners(header: Header, head: list[Row], fields: int, starts: list[int]) -> None:
    """Finds the row that names each column's series, and sets `header.owners` from it.

    `fields` is the number of the row of titles, and `starts` are the positions of the date columns.
    """
    width, first, blocks = len(header.titles), starts[0], len(starts) > 1
    near = [
        at for at, row in enumerate(head) if at >= fields - _NEARBY_ROWS or normalise(row[0]) in _OWNER_LABELS
    ]
    near.remove(fields)
    rows = {at: _padded(head[at], width) for at in near}
    label = {at: normalise(row[first] or row[0]) for at, row in rows.items()}
    labelled = [at for known in _OWNER_LABELS for at in near if label[at] == known]
    repeated = _has_repeats(header.titles)
    for at in dict.fromkeys(near if blocks else labelled + near):
        row, titles, owners = rows[at], header.titles, [""] * width
        if blocks:
            for start, end in zip(starts, [*starts[1:], width], strict=True):
                owners[start:end] = [next(filter(None, row[start:end]), "")] * (end - start)
        elif _BLOOMBERG_NAME.fullmatch(row[0]) and not any(row[1:]):
            owners[first + 1 :] = [row[0]] * (width - first - 1)
        elif at in labelled or not label[at] or label[at] in DATE_TITLES or repeated:
            owners[first + 1 :] = _fill_merged(row[first + 1 :])
            if at > fields:
                titles = [
                    new if name else old
                    for old, new, name in zip(titles, _fill_merged(titles), row, strict=True)
                ]
        figures = {column for column in range(first + 1, width) if titles[column]} - set(starts)
        names = {owners[column] for column in figures}
        if "" in names or (at not in labelled and _are_units([*names])) or any(map(_is_date, names)):
            continue
        if (
            at not in labelled
            and len(names) > 1
            and len({titles[column] for column in figures}) == len(figures)
        ):
            continue  # No title repeats, so this row only describes the columns of one series.
        unique = len({(owners[column], titles[column]) for column in figures}) == len(figures)
        if unique and (at in labelled or _count_fields([*names]) < len(names)):
            header.titles, header.captioned = titles, at < fields and len(names) == 1
            header.owners = [owner if title else "" for owner, title in zip(owners, titles, strict=True)]
            return


def _units(head: list[Row], width: int) -> Row:
    rows = [row for row in head if normalise(row[0]) in _UNIT_LABELS or (not row[0] and _are_units(row))]
    columns = zip(*([cell.strip("-") for cell in _padded(row, width)[1:]] for row in rows), strict=True)
    return ["", *(" ".join(cells).strip() for cells in columns)] if rows and width > 1 else []


def _currencies_above(rows: list[Row], width: int) -> Row:
    """Reads a line such as "Currency,EUR". One currency applies to all columns, and several to one each."""
    for row in rows:
        codes = list(filter(None, row[1:]))
        if (
            normalise(row[0]) in _UNIT_LABELS
            and codes
            and all(currency_code(code) in MONEY for code in codes)
        ):
            return [codes[0]] * width if len(codes) == 1 else ["", *_padded(row, width)[1:]]
    return []


def _labels(head: list[Row], titles: int) -> frozenset[str]:
    return frozenset(normalise(row[0]) for row in head[max(0, titles - _NEARBY_ROWS) :])


def _is_header(row: Row, wanted: set[str]) -> bool:
    if sum(map(bool, row)) < 2 or any(map(_is_date, row[:20])):
        return False
    names = {normalise(cell) for cell in row}
    return "list" in names or bool(names & DATE_TITLES) or bool(names & wanted)


def _is_better_header(row: Row, earlier: Row) -> bool:
    """Says whether `row` is the likelier header. A note such as "Date,last month" has fewer known titles."""
    known = [len({normalise(cell) for cell in cells} & KNOWN_TITLES) for cells in (row, earlier)]
    return known[0] > known[1] or (known[1] == 1 and normalise(row[0]) in DATE_TITLES and row != earlier)


def _describes_columns(row: Row) -> bool:
    label = normalise(row[0])
    if label in _UNIT_LABELS or label in _OWNER_LABELS:
        return True
    return (not label or (label in DATE_TITLES and not any(row[1:]))) and not _has_figures(row)


def _first_dated(rows: list[Row], start: int) -> int | None:
    """Returns the number of the first row of data. A lone date counts only if a dated row follows it."""
    found = None
    for at in range(start, len(rows)):
        row = rows[at]
        dated = _is_date(row[0], numeric=True) or (
            len(row) > 2 and _has_figures(row[2:]) and _is_date(row[1]) and not _is_date(row[2])
        )
        found = (at if found is None else found) if dated else None
        if dated and any(row[1:]):
            return found
    return found


def _is_date(cell: str, *, numeric: bool = False) -> bool:
    cell = cell[:LONGEST_VALUE]
    return bool(_DATE.match(cell) or (numeric and _NUMERIC_DATE.fullmatch(cell)))


def _has_figures(row: Row) -> bool:
    if normalise(row[0]) in _OWNER_LABELS:  # Tickers in Tokyo are numbers.
        return False
    return any(_NUMBER.fullmatch(cell[:LONGEST_VALUE]) or _is_date(cell) for cell in row[:20])


def _are_units(row: Row) -> bool:
    """Says whether all cells are units. Only well-known currencies count, since others could be tickers."""
    cells = {cell for cell in row if cell.strip("-")}
    units = (
        parse_unit(cell[:LONGEST_VALUE]) if len(cell) > 1 or not cell.isalpha() else None for cell in cells
    )
    return any(row) and all(
        unit and (unit.code in _UNIT_CODES or (unit.power and not unit.code)) for unit in units
    )


def _count_fields(cells: Row, wanted: Set[str] = frozenset()) -> int:
    """Counts the titles of figures: known ones, those that --column names, and Bloomberg's PX_ fields."""
    return sum(
        (name := normalise(cell)) in FIELD_TITLES or name in wanted or cell[:3] == "PX_" for cell in cells
    )


def _has_repeats(titles: Row) -> bool:
    figures = [title for title in titles if title and normalise(title) not in DATE_TITLES]
    return len(set(figures)) < len(figures)


def _padded(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


def _fill_merged(cells: Row) -> Row:
    """Fills each empty cell from its left, since a merged cell has its text only in its first column."""
    last = ""
    return [last := cell or last for cell in cells]
