"""Formats values as CSV cells."""

import re
from datetime import UTC, date, datetime
from decimal import Decimal

_FORMULA_STARTS = frozenset("=+-@\t\r")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


def cell(value: object) -> str:
    """Returns the text of a CSV cell.

    Numbers have no exponent and times are in UTC. Text that a spreadsheet would run as a formula gets a
    leading apostrophe.
    """
    if isinstance(value, str):
        is_formula = value[:1] in _FORMULA_STARTS and not _NUMBER.fullmatch(value)
        return "'" + value if is_formula else value
    if isinstance(value, Decimal):
        return f"{value:f}"
    if type(value) is date:
        return value.isoformat()
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{Decimal(str(value)):f}"
    return "" if value is None else str(value)
