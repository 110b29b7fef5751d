"""Result tables, and the CSV files made of them."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

from engine.basics.csv_cells import cell
from engine.basics.errors import InputError


class Table:
    """A table of results, whose numbers are exact `Decimal`s.

    Iterating over it, or indexing it by row number, gives each row as a dict. `columns` has the names of its
    columns.
    """

    def __init__(self, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        self.columns = tuple(columns)
        self._rows = list(rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row, strict=True)) for row in self._rows)

    def __getitem__(self, row: int) -> dict[str, Any]:
        return dict(zip(self.columns, self._rows[row], strict=True))

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} rows: {', '.join(self.columns)}>"

    def to_pandas(self) -> Any:
        """Returns the table as a pandas data frame, with its numbers as floats. pandas must be installed."""
        return self._to_arrow().to_pandas(date_as_object=False)

    def to_polars(self) -> Any:
        """Returns the table as a Polars data frame, with its numbers as floats. Polars must be installed."""
        import polars

        return polars.from_arrow(self._to_arrow())

    def write_csv(self, path: str | PathLike[str]) -> None:
        """Writes the table to a CSV file with a header, keeping every digit. It replaces any such file."""
        write_csv(Path(path), self.columns, self._rows)

    def _to_arrow(self) -> Any:
        import pyarrow

        rows = [
            [float(value) if isinstance(value, Decimal) else value for value in row] for row in self._rows
        ]
        return pyarrow.table({name: [row[at] for row in rows] for at, name in enumerate(self.columns)})


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """Opens a file that appears whole or not at all, so that a failed run leaves no partial result."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("w", encoding="utf-8", newline="") as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another folder.") from None


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(map(cell, row) for row in rows)
