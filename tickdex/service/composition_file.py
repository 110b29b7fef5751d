"""Turns an administrator's composition file into the state that an index starts from."""

from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path

from engine.basics.errors import InputError
from engine.definition import Definition
from engine.index import Holding, IndexState, adopt
from feeds.files.compositions import read_holdings
from feeds.files.options import ReadOptions, Warn


def read_composition(
    path: Path, definitions: Mapping[str, Definition], options: ReadOptions, warn: Warn
) -> IndexState:
    """The file's `date` is the close after which the units hold. In an `opening` file it is the next day."""
    rows = read_holdings(path, options, warn)
    for name in ("date", "divisor", "adjustment", "index", "kind"):
        if len({getattr(row, name) for row in rows}) > 1:
            raise InputError(f"{path}: {name} differs between rows. Give one index's composition of one day.")
    first = rows[0]
    if first.kind not in ("", "opening"):
        raise InputError(
            f'{path} is of the kind "{first.kind}". Give the opening file: it has what is held next.'
        )
    if not first.index and len(definitions) != 1:
        raise InputError(f'{path} does not say which index it is for. Add a column "index".')
    definition = definitions.get(first.index or next(iter(definitions)))
    if definition is None:
        raise InputError(f"{path} is a composition of {first.index}. Name that index as well.")
    holdings = [
        # A price that needs converting may not be in the pricing currency, so the market's is used.
        Holding(
            row.asset,
            row.units,
            Decimal(1) if row.cap_factor is None else row.cap_factor,
            row.price if row.fx in (None, 1) else None,
            row.bucket,
        )
        for row in rows
    ]
    day = definition.shift(first.date, -1) if first.kind else first.date
    try:
        return adopt(definition, day, holdings, first.divisor, first.adjustment)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
