"""Files beyond the limits are refused before they fill the memory, and large ones below them are read."""

import gzip
import io
import tracemalloc
import zipfile

import openpyxl
import pytest

from engine.basics.errors import InputError
from feeds.files import formats, sheet, workbooks
from feeds.files.limits import LONGEST_JSON
from tests.support.reading import ReadResult, saved

PRICES = b"date,asset,price\n2023-05-15,OAK,10.5\n"
FRAME = b'{"recv":1,"venue":"binance","frame":"{}"}\n'


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"", "line 1: the line is longer than the limit"),
        (PRICES + b"2023-05-15,OAK,10.5\n" * 300, "line 303: the line is longer than the limit"),
        (FRAME, "line 2: the line is longer than the limit"),
        (b'{"result":"', "JSON of more than the limit"),
    ],
    ids=["header", "row", "recording", "JSON"],
)
def test_a_packed_line_of_a_gigabyte_is_refused_in_little_memory(tmp_path, start, message):
    path = saved(tmp_path, gzip.compress(start) + gzip.compress(b"7" * 10**6) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            ReadResult(path)
        assert tracemalloc.get_traced_memory()[1] < 3 * LONGEST_JSON
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"date" + b",a" * 200_000, "more columns than the limit"),
        (PRICES + b"2023-05-16," + b"A" * 501 + b",1\n", "line 3.*longer than the limit of 500"),
        (PRICES + b"2023-05-16,OAK,$" + b" " * 100_000 + b"x\n", "line 3.*not a number"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(PRICES)))), "nested deeper than the limit"),
    ],
    ids=["columns", "name", "number", "packing"],
)
def test_a_file_beyond_a_limit_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        ReadResult(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("module", "limit"), [(formats, "LARGEST_WORKBOOK"), (workbooks, "MOST_WORKBOOK_CELLS")]
)
def test_a_workbook_beyond_a_limit_is_refused(tmp_path, monkeypatch, module, limit):
    book = openpyxl.Workbook()
    for row in (["date", "asset", "price"], ["2023-05-15", "OAK", 10.5]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(InputError, match="than the limit of 5"):
        ReadResult(tmp_path / "book.xlsx")


def test_a_table_of_too_many_rows_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "MOST_ROWS", 1)
    assert ReadResult(saved(tmp_path, PRICES)).prices
    with pytest.raises(InputError, match="more rows than the limit"):
        ReadResult(saved(tmp_path, PRICES + b",,\n"))


def test_a_header_of_very_many_assets_is_read_to_its_end(tmp_path):
    names = [f"{'Long name ' * 12}{number}" for number in range(3000)]
    text = f"Date,{','.join(names)}\n2023-05-15,{','.join(str(n + 1) for n in range(3000))}\n"
    assert {asset: price for _, asset, price in ReadResult(saved(tmp_path, text)).prices} == {
        name: number + 1 for number, name in enumerate(names)
    }


def test_a_zip_file_gives_all_its_members(tmp_path):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for number in range(30):
            archive.writestr(f"{number}.csv", PRICES.replace(b"OAK", b"A%d" % number))
    assert len(ReadResult(saved(tmp_path, buffer.getvalue())).prices) == 30


def test_only_the_first_few_notes_are_told(tmp_path):
    found = ReadResult(saved(tmp_path, PRICES + b"A note,,\n" * 1000))
    assert (len(found.prices), len(found.warnings)) == (1, 6)
