import datetime as dt
import gzip
from decimal import Decimal

import msgspec
import pytest

from engine.basics.errors import InputError, UnavailableError
from engine.data.reference import ReferenceData
from engine.index import Index
from engine.messages.outputs import Close
from publishers.files.sets import Identity, file_set
from tests.support.serving import write_basket
from tickdex import backtest
from tickdex.service.startup_inputs import read_startup_inputs

DAY, TIME = dt.date(2024, 1, 2), dt.datetime(2024, 1, 2, 15, tzinfo=dt.UTC)
PRICES = {"BTC": Decimal(100), "ETH": Decimal(10)}
GOOD = (
    "Date;Asset;Units;Cap Factor;Divisor\n2024-01-01;BTC;3.000000000000000001;0.5;4\n\n2024-01-01;ETH;7;1;4\n"
)


def given(tmp_path, *, adopt=None, state=None, interval=None):
    (path := tmp_path / "start").write_text(adopt or state or "")
    states, compositions = ([path] if text is not None else [] for text in (state, adopt))
    return read_startup_inputs(
        [str(write_basket(tmp_path))], interval, [], states, compositions, defaults=True
    )


def index_of(found):
    return Index(found.definitions[0], ReferenceData(), found.states["PAIR"])


def test_adopted_units_and_divisor_give_the_administrators_level(tmp_path):
    found = given(tmp_path, adopt=GOOD)
    assert found.states["PAIR"].buckets[0]["BTC"] == Decimal("3.000000000000000001")
    assert index_of(found).level(DAY, PRICES) == (3 * 50 + 7 * 10) / Decimal(4)


def test_a_composition_is_read_like_any_other_table(tmp_path):
    text = (
        "Composition of the pair\n\nDatum;Ticker;Units;Capping factor;Divisor\n"
        "31.12.2023;BTC;3'000,000000000000000001;0,5;4\n31.12.2023;ETH;7;1;4\n"
    )
    (path := tmp_path / "composition.csv.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    found = read_startup_inputs([str(write_basket(tmp_path))], None, [], [], [path], defaults=False)
    assert found.states["PAIR"].buckets[0]["BTC"] == Decimal("3000.000000000000000001")
    assert index_of(found).level(DAY, PRICES) == (3000 * 50 + 7 * 10) / Decimal(4)


def test_our_own_opening_file_continues_the_index_and_the_closing_one_is_refused(tmp_path):
    index = index_of(given(tmp_path, adopt=GOOD))
    index.open(DAY, TIME)
    level, compositions = index.close(DAY, TIME, PRICES)
    files = file_set(Close("PAIR", TIME, DAY, str(level), "ok"), compositions, Identity()).files
    continued = index_of(given(tmp_path, adopt=files["opening.csv"].decode()))
    assert (continued.closed, continued.level(DAY + dt.timedelta(days=1), PRICES)) == (DAY, 55)
    with pytest.raises(InputError, match="opening"):
        given(tmp_path, adopt=files["closing.csv"].decode())


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "is empty"),
        ("date,asset,units,divisor\n", "no rows"),
        ("date,asset,units\n2024-01-01,BTC,1", "no column divisor"),
        (GOOD.replace(";7;", ";7,5;"), "line 4.*Units"),
        (GOOD.replace(";7;", ";;"), "line 4.*must be filled in"),
        (GOOD.replace("Cap Factor", "Free Float Factor"), "would ignore it"),
        ("date;asset;units;divisor\n2024-01-01;BTC;1.500;4", "thousands or a fraction"),
        (GOOD.replace(";7;", ";-7;"), "units of ETH"),
        (GOOD.replace("7;1;4", "7;1;5"), "divisor differs"),
        ("date,asset,units,divisor\n2024-01-01,BTC,1,000,4", "line 2: .* this row has 5"),
        ("index,date,asset,units,divisor\nOTHER,2024-01-01,BTC,1,4", "composition of OTHER"),
    ],
)
def test_a_bad_composition_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        given(tmp_path, adopt=text)


def test_a_state_file_is_for_one_named_index(tmp_path):
    state = given(tmp_path, adopt=GOOD).states["PAIR"]
    text = msgspec.json.encode(state).decode()
    assert given(tmp_path, state=text).states == {"PAIR": state}
    for bad, said in [
        (text.replace("PAIR", "OTHER"), "state of OTHER"),
        ("{}", "no started index"),
        ("[", "not the"),
    ]:
        with pytest.raises(InputError, match=said):
            given(tmp_path, state=bad)


@pytest.mark.parametrize("interval", ["0s", "2d", "fast"])
def test_a_bad_interval_is_refused(tmp_path, interval):
    with pytest.raises(InputError, match=interval):
        given(tmp_path, interval=interval)


def test_a_backtests_state_and_its_daily_file_are_taken_and_trades_are_not(tmp_path):
    basket, daily, trades = write_basket(tmp_path), tmp_path / "daily.csv", tmp_path / "trades.csv"
    daily.write_text("date,asset,price\n2024-01-01,BTC,90\n2024-01-01,ETH,9\n")
    backtest(basket, daily).save(tmp_path / "out")
    found = read_startup_inputs(
        [str(basket)], None, [daily], [tmp_path / "out/state.json"], [], defaults=True
    )
    assert [(row.asset, row.price) for row in found.references[0].daily] == [("BTC", 90), ("ETH", 9)]
    assert index_of(found).level(DAY, PRICES) == 3

    trades.write_text("time,venue,symbol,price,size\n2024-01-01T00:00:00Z,kraken,BTC-USD,90,1\n")
    with pytest.raises(InputError, match="holds trades"):
        read_startup_inputs([], None, [trades], [], [], defaults=False)


@pytest.mark.parametrize(("title", "kept"), [("Price", True), ("Price (EUR)", False)])
def test_a_price_that_may_be_in_another_currency_is_not_adopted(tmp_path, title, kept):
    index = index_of(given(tmp_path, adopt=f"date,asset,units,divisor,{title}\n2024-01-01,BTC,2,4,90\n"))
    if kept:
        assert index.level(DAY, {}) == 45
    else:
        with pytest.raises(UnavailableError):
            index.level(DAY, {})
