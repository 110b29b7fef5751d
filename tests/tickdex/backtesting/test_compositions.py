import datetime as dt
from decimal import Decimal

import pytest

from engine.backtest.holdings import HoldingPeriod, Position
from tickdex.backtesting.compositions import CompositionTable
from tickdex.tables import Table

ASSETS = ["=A", 'B,"b"', "É"]
WEIGHTS = [
    ("1", "0", "0"),
    ("0.5", "0.00001", "0.49999"),
    ("0.0000000001", "0.100000009", "0.8999999909"),
    ("0.12", "0.000001", "0.879999"),
]


@pytest.mark.parametrize("simulated", [False, True])
def test_the_file_written_from_columns_equals_that_written_row_by_row(tmp_path, simulated):
    period = HoldingPeriod(Position(dict.fromkeys(ASSETS, Decimal("1E+3")), {"É": Decimal("0.25")}, 1), 18)
    for day, weights in enumerate(WEIGHTS, 1):
        period.add_close(dt.date(2024, 1, day), dict(zip(ASSETS, map(Decimal, weights), strict=True)))
    table = CompositionTable([period], simulated)
    table.write_csv(tmp_path / "columns.csv")
    Table(table.columns, [tuple(row.values()) for row in table]).write_csv(tmp_path / "rows.csv")
    assert (tmp_path / "columns.csv").read_bytes() == (tmp_path / "rows.csv").read_bytes()
    assert [f"{row['weight']:f}" for row in table] == [weight for day in WEIGHTS for weight in day]
    assert (len(table), table[2]["units"]) == (12, 250)
