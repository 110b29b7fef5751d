"""Reads the CSV files that the plain implementations and the product are both given."""

import csv
import gzip
from bisect import bisect_right
from collections import defaultdict
from datetime import date


def rows(*paths):
    for path in paths:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
            yield from csv.DictReader(file)


class Series:
    """One column of a table, by name and date."""

    def __init__(self, table, column, name="asset"):
        self.values = defaultdict(dict)
        for row in table:
            if row[column]:
                self.values[row[name]][date.fromisoformat(row["date"])] = float(row[column])
        self.dates = {name: sorted(values) for name, values in self.values.items()}

    def on(self, name, day):
        """Returns the last value known on `day`, or None before the first."""
        known = bisect_right(self.dates.get(name, []), day)
        return self.values[name][self.dates[name][known - 1]] if known else None

    def worth(self, units, day):
        return sum(count * self.on(asset, day) for asset, count in units.items())


def members(lists, name, day):
    """Returns the assets that are on a list on `day`, or None if there is no such list."""
    entries = [row for row in lists if row["list"] == name]
    if not entries:
        return None
    return {row["asset"] for row in entries if row["from"] <= str(day) <= (row["to"] or "9999")}
