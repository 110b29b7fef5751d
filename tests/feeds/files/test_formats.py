import bz2
import datetime as dt
import gzip
import io
import os
import threading
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pytest

from engine.basics.errors import InputError
from engine.data.records import Event, Fx, Membership, Rate
from feeds.files import ReadOptions, read_series
from tests.support.reading import ReadResult, saved

CLEAN = "date,asset,price\n2022-03-04,BTC,39137.6\n2022-03-14,BTC,1234.567\n"
PRICES = [("2022-03-04", "BTC", 39137.6), ("2022-03-14", "BTC", 1234.567)]


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zip": zipped(prices=CLEAN, README="Some prices"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "german": "Datum;Ticker;Schlusskurs;Ü\r\n4.3.2022;BTC;39.137,6;ü\r\n14.3.2022;BTC;1.234,567;".encode(
        "cp1252"
    ),
    "swiss": "date;asset;price\n04.03.22;BTC;39\u2019137.6\n14.03.22;BTC;1'234.567\n".encode("cp1252"),
    "french": "sep=;\ndate;asset;price\n04/03/2022;BTC;39\xa0137,6\n14/03/2022;BTC;1\u202f234,567\n",
    "american": '"Date","Symbol","Close/Last"\n3/4/2022,BTC,"$39,137.60"\n3/14/2022,BTC,"$1,234.567"\n',
    "month names": 'DATE , Ticker , Price\n"Mar 4, 2022", BTC , 39137.6\n14-Mar-22, BTC , 1.234567K\n',
    "titles and notes": "Daily prices\nAs of,2022-03-15\n\n,,\n"
    + CLEAN
    + ",,\n\ndate,asset,price\nSource: a vendor\n",
    "newest first": "date,asset,price\n20220314,BTC,1234.567\n20220304,BTC,39137.6\n",
    "venue": "date,asset,venue,price,vol\n20220304,BTC,a,39137.6,1\n20220314,BTC,a,1234.567,1",
    "wide": "Date,BTC,ETH\n2022-03-04,39137.6,\n2022-03-14,1234.567,N/A\n",
    "wide index": ",BTC\n2022-03-04,39137.6\n2022-03-14,1234.567\n",
    "epochs": "timestamp,asset,close\n1646352000000,BTC,39137.6\n1647216000000,BTC,1234.567\n",
    "spreadsheet days": "date,asset,price\n44624,BTC,39137.6\n44634,BTC,1234.567\n",
    "offsets": "date,asset,price\n2022-03-04 00:00+09:00,BTC,39137.6\n2022-03-14 23:00-04:00,BTC,1234.567",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_rows(tmp_path, form):
    assert ReadResult(saved(tmp_path, FORMS[form])).prices == PRICES


def test_parquet_and_data_frames_give_the_clean_files_rows(tmp_path):
    frame = pd.read_csv(io.StringIO(CLEAN), parse_dates=["date"])
    frame.to_parquet(tmp_path / "long.parquet")
    wide = frame.pivot(index="date", columns="asset", values="price").tz_localize("Asia/Tokyo")
    wide.rename_axis(None).to_parquet(tmp_path / "wide.parquet")
    polars = pl.read_csv(io.StringIO(CLEAN), try_parse_dates=True)
    for source in (
        *tmp_path.iterdir(),
        frame,
        frame.astype({"asset": "category"}),
        wide,
        polars,
        polars.lazy(),
    ):
        assert ReadResult(source).prices == PRICES


def test_a_workbook_gives_each_of_its_tables(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Prices"],
        [],
        ["Date", "Asset", "Price"],
        [dt.date(2022, 3, 4), "BTC", 39137.6],
        ["2022-03-14", "BTC", 1234.567],
    ]:
        book.active.append(row)
    rates = book.create_sheet("Rates")
    rates.append(["date", "name", "rate"])
    rates.append([dt.date(2022, 3, 4), "SOFR", 0.0005])
    rates["C2"].number_format = "0.00%"
    book.save(tmp_path / "book.xlsx")
    found = ReadResult(tmp_path / "book.xlsx")
    assert (found.prices, found.reference.rates) == (PRICES, [Rate(dt.date(2022, 3, 4), "SOFR", 0.05)])


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[CLEAN]).start()
    assert ReadResult(pipe).prices == PRICES


def test_files_are_told_apart_by_their_header(tmp_path):
    day = dt.date(2022, 3, 4)
    found = ReadResult(
        saved(tmp_path, "Ex-Date;Ticker;Event;Ratio\n2022-03-04;VT;Stock dividend;2,5%\n", "a"),
        saved(tmp_path, "date,name,rate (%)\n2022-03-04,SARON,0.7-\n", "b"),
        saved(tmp_path, "date,base,quote,rate\n2022-03-04,eur,usd,1.0929\n", "c"),
        saved(tmp_path, "list,asset,from,to\nsix,BTC,,2022-03-04\n", "d"),
    ).reference
    assert found.events == [Event(day, "VT", "stock_dividend", Decimal("0.025"))]
    assert (found.rates, found.fx) == ([Rate(day, "SARON", -0.7)], [Fx(day, "EUR", "USD", 1.0929)])
    assert found.lists == [Membership("six", "BTC", None, day)]


def test_each_file_can_be_given_its_asset(tmp_path):
    gold = saved(tmp_path, "Date,Price (CHF)\n2022-03-04,1800\n", "gold.csv")
    (row,) = ReadResult(f"GOLD={gold}").reference.daily
    assert (row.asset, row.price, row.currency) == ("GOLD", 1800, "CHF")


@pytest.mark.parametrize(
    ("content", "message", "remedy", "expected"),
    [
        (
            "date,asset,price\n\n01/01/2022,A,1\n03/04/2022,A,1\n",
            'line 4: "03/04/2022" could be 3 April or 4 March. Pass --day-first or --month-first.',
            {"day_first": True},
            ("2022-04-03", "A", 1),
        ),
        (
            "date;asset;price\n2022-03-04;A;1.234\n",
            "line 2.*--decimal-comma",
            {"decimal_comma": True},
            ("2022-03-04", "A", 1234),
        ),
        (
            'date,asset,price\n2022-03-04,A,"1,234"\n',
            "line 2.*--decimal-point",
            {"decimal_comma": False},
            ("2022-03-04", "A", 1234),
        ),
        (
            "date,asset,price\n2022-03-04,Zürich,1\n".encode("cp1252"),
            "line 2.*--encoding",
            {"encoding": "cp1252"},
            ("2022-03-04", "Zürich", 1),
        ),
        ("date,close\n2022-03-04,1\n", "--asset", {"asset": "A"}, ("2022-03-04", "A", 1)),
        (
            "observation_date,CBBTCUSD\n2022-03-04,1\n",
            "--asset NAME or --rate",
            {"asset": "A"},
            ("2022-03-04", "A", 1),
        ),
    ],
)
def test_what_is_ambiguous_is_an_error_that_an_option_settles(tmp_path, content, message, remedy, expected):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        ReadResult(path)
    assert ReadResult(path, **remedy).prices[-1] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "2022-03-15,BTC,39,137.6\n", "line 4: the header has 3 cells, but this row has 4"),
        (CLEAN + '2022-03-15,BTC,"39,5"\n', "line 4.*does not fit the decimal point"),
        (CLEAN + "2022-02-30,BTC,1\n", "line 4.*not a real date"),
        (CLEAN + "2022-03-15,BTC,0\n", "line 4.*must be above 0"),
        (CLEAN + "2022-03-15,BTC,#REF!\n", "line 4.*not a number"),
        (CLEAN + "2022-03-15,btc,1\n", 'line 4: the asset "btc" is written "BTC" elsewhere'),
        (CLEAN + "2022-03-15,BTC\u200b,1\n", "line 4.*invisible character"),
        (CLEAN + ",BTC,1\n", "line 4: the date is empty"),
        ('date,asset,price,note\n2022-03-04,A,1,"x\n2022-03-05,A,1,y\n', "line 2: a quote is never closed"),
        ("date,asset,price,volume\n2022-03-04,A,39137.6,5\n2022-03-05,A,391", "line 3.*cut short"),
        ("date,asset,price\n14/03/2022,A,1\n03/15/2022,A,1\n", "line 3.*month first, but an earlier date"),
        ("date,asset,prise\n2022-03-04,A,1\n", "no column price. Its columns are date, asset, prise"),
        ("date,asset,price,Price\n2022-03-04,A,1,2\n", "two columns"),
        ("date,name,rate\n2022-03-04,SOFR,0.0531\n", "fractions or per cent"),
        ("date,asset,kind,value\n2022-03-04,A,divident,1\n", "line 2.*not a kind of event"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        ("date,asset,price\n22-03-14,A,1\n", "year first or last"),
        (b"", "is empty"),
        ("date,asset,kind,value\n2024-01-02,A,split,2:1\n", "line 2.* new units for each old one"),
        (bytes(range(1, 256)), "not a known header"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        ReadResult(saved(tmp_path, content))


def test_conflicting_duplicates_are_told_and_the_later_one_holds(tmp_path):
    found = ReadResult(saved(tmp_path, CLEAN + "2022-03-04,BTC,39137.6\n2022-03-14,BTC,39000\n"))
    assert found.prices[-1] == ("2022-03-14", "BTC", 39000)
    assert [w.partition("data.csv, ")[2] for w in found.warnings] == [
        "line 5: conflicting duplicate of 2022-03-14 BTC: 39000.0 replaces 1234.567."
    ]


@pytest.mark.parametrize(
    ("after", "event", "warning"),
    [
        (33.1, "", "unrecorded split of 3 for 1"),
        (33.1, "split,3", None),
        (99, "split,3", "adjusted already"),
        (70, "", None),
    ],
)
def test_prices_and_splits_that_disagree_are_told(tmp_path, after, event, warning):
    prices = saved(tmp_path, f"date,asset,price\n2022-03-03,A,100\n2022-03-04,A,{after}\n")
    events = saved(tmp_path, "date,asset,kind,value\n" + (event and f"2022-03-04,A,{event}\n"), "events.csv")
    assert [warning in text for text in ReadResult(prices, events).warnings] == ([True] if warning else [])


def test_a_price_that_stands_still_for_weeks_is_told(tmp_path):
    rows = "".join(f"2022-03-{day:02},A,7.5\n" for day in range(1, 29))
    (warning,) = ReadResult(saved(tmp_path, "date,asset,price\n" + rows)).warnings
    assert "carried forward" in warning


def test_a_published_series_keeps_its_digits(tmp_path):
    path = saved(tmp_path, "Datum;Indexstand\n14.03.2022;1.188,70\n")
    assert read_series(path, ReadOptions(), print) == {dt.date(2022, 3, 14): Decimal("1188.70")}
