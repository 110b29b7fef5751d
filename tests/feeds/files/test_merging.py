import datetime as dt

import msgspec

from engine.data.records import Daily
from engine.data.reference import ReferenceData
from feeds.files import ReadOptions, read
from tests.support.reading import ReadResult, saved

FIRST = "date,asset,price,volume\n2023-05-16,YEW,7,\n2023-05-15,OAK,10,5\n2023-05-15,YEW,,3\n"
SECOND = "date,asset,price,market_cap,currency\n2023-05-15,OAK,,900,EUR\n2023-05-15,OAK,11,,\n"


def test_a_later_row_replaces_only_the_fields_that_it_gives(tmp_path):
    found = ReadResult(saved(tmp_path, FIRST, "a.csv"), second := saved(tmp_path, SECOND, "b.csv"))
    assert found.reference.daily == [
        Daily(dt.date(2023, 5, 15), "OAK", 11, market_cap=900, volume=5, currency="EUR"),
        Daily(dt.date(2023, 5, 15), "YEW", volume=3),
        Daily(dt.date(2023, 5, 16), "YEW", 7),
    ]
    (warning,) = found.warnings
    assert warning.startswith(f"{second}, line 3") and "11.0 replaces 10.0" in warning


def test_storing_the_columns_in_bulk_equals_adding_each_row(tmp_path):
    loaded = read([saved(tmp_path, FIRST, "a.csv"), saved(tmp_path, SECOND, "b.csv")], ReadOptions(), print)
    by_row = ReferenceData()
    by_row.add(loaded.reference)
    assert msgspec.msgpack.decode(loaded.reference_data().dump()) == msgspec.msgpack.decode(by_row.dump())
