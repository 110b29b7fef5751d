"""Data directories that releases wrote: each opens, verifies and explains, and the service goes on from it.

The expected numbers are those that the release itself printed. `tests/support/released_data.py` tells what
happens in "rulebooks"; the other directory of 0.1.0 has a day of two small baskets.
"""

import datetime as dt
import hashlib
import json
import shutil
from decimal import Decimal

import pytest

from engine.basics.times import HOUR, MINUTE, parse_time, to_datetime
from engine.data.records import Daily
from engine.data.trades import Trade
from engine.entries import inputs
from engine.messages.outputs import Close, Notice, Prices, Value
from tests.support.archiving import Past, rewrite
from tests.support.commands import command, succeeding
from tests.support.folding import entry
from tests.support.released_data import LISTS_CSV, RELEASED, april
from tests.support.serving import Serving, write_basket
from tests.support.waiting import until
from tickdex.archive.archive import Archive
from tickdex.archive.recovery import recover
from tickdex.audit.verify import Evidence, verify
from tickdex.service.attach import attach
from tickdex.service.log_setup import create_or_restore_log, log_startup_inputs
from tickdex.service.startup_inputs import read_startup_inputs

DIRECTORIES = sorted(path.parent.name for path in RELEASED.glob("*/service.json"))
# Values, closes, corrections, and the end of what was calculated.
VERIFIED = {
    "0.1.0": (87, 4, 1, "2024-06-04T17:00:00Z"),
    "0.1.0-rulebooks": (174, 39, 5, "2024-04-20T15:30:00Z"),
    "0.2.0-rulebooks": (190, 43, 6, "2024-04-20T15:30:00Z"),
}
# Where the tail ends, and the indices that have values.
RECOVERED = {
    "0.1.0": ("2024-06-04T16:00:00Z", "HALVES FIXING"),
    "0.1.0-rulebooks": (
        "2024-04-20T09:00:00Z",
        "CRYPTO-LEADERS CRYPTO-MARKET BITCOIN-RC40 BTC-LONDON-FIXING PAIR REVIEWED",
    ),
    "0.2.0-rulebooks": (
        "2024-04-20T09:00:00Z",
        "CRYPTO-LEADERS CRYPTO-MARKET BITCOIN-RC40 BTC-LONDON-FIXING PAIR REVIEWED ENDING",
    ),
}
# The shipped definition as 0.1.0 had it, with the keys in another order.
LONDON_FIXING = """
name = "Bitcoin median fixing, 16:00 London"
id = "BTC-LONDON-FIXING"
decimals = 2
close = { method = "median", zone = "Europe/London" }
pricing = { quotes = ["USD"] }
units = { BTC = 1 }
"""


@pytest.fixture(autouse=True)
def no_flushes(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)  # No test cuts the power, and the waits add up.


@pytest.fixture(params=DIRECTORIES)
def folder(request, tmp_path):
    return shutil.copytree(RELEASED / request.param, tmp_path / request.param)


@pytest.fixture
def rulebooks(tmp_path):
    return shutil.copytree(RELEASED / "0.1.0-rulebooks", tmp_path / "data")


async def verified(log, archive):
    report = verify(await Evidence.gather(log, archive))
    assert (report.faults, report.differences, report.unproved_corrections) == ([], [], 0)
    return report


async def test_it_verifies(folder):
    async with attach(folder) as (log, settings):
        report = await verified(log, Archive.open(settings.archive, folder))
    *counts, end = VERIFIED[folder.name]
    assert [report.values, report.closes, report.corrections, report.end] == [*counts, parse_time(end)]


async def test_its_archive_alone_brings_the_log_back(folder):
    shutil.rmtree(folder / "valkey")
    async with attach(folder) as (_, settings):
        archive = Archive.open(settings.archive, folder)
    recovered, (end, indices) = recover(archive), RECOVERED[folder.name]
    assert recovered.checkpoint.position.time == parse_time(end)
    assert {item.index for item in recovered.latest if isinstance(item, Value)} == set(indices.split())
    assert (await verified(None, archive)).end == parse_time(end)


@pytest.mark.parametrize(
    ("name", "asked", "level"),
    [
        ("0.1.0", "HALVES --at 2024-06-04", "1007.33"),
        ("0.1.0", "HALVES --at 2024-06-04 --revision 1", "1010.09"),
        ("0.1.0-rulebooks", "CRYPTO-LEADERS --at 2024-04-17", "129.17"),  # With a misprint in it.
        ("0.1.0-rulebooks", "CRYPTO-LEADERS --at 2024-04-17 --revision 1", "101.31"),
        ("0.1.0-rulebooks", "CRYPTO-MARKET --at 2024-04-19", "103.05"),  # A rebalance.
        ("0.1.0-rulebooks", "MULTI-ASSET-CHF --at 2024-04-17", "99.43"),  # A dividend.
        ("0.1.0-rulebooks", "BITCOIN-RC40 --at 2024-04-18 --revision 1", "1009.55"),  # A restated price.
        ("0.1.0-rulebooks", "BTC-LONDON-FIXING --at 2024-04-20", "44562.77"),  # Only in Redis.
    ],
)
def test_a_level_is_explained_as_it_was_published(name, asked, level, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / "data")
    ran = command("explain", *asked.split(), "--json", "--data-dir", folder)
    assert ran.status == 0, ran.err
    assert json.loads(ran.out)["level"] == level


def forge(archive):
    """Gives the manifest the hashes of the files as they are now."""
    previous = ""
    for path in sorted(archive.glob("manifest/*/*.json")):
        segment = json.loads(path.read_bytes()) | {"previous": previous}
        for file in segment["files"]:
            file["sha256"] = hashlib.sha256((archive / file["name"]).read_bytes()).hexdigest()
        path.write_text(json.dumps(segment))
        previous = hashlib.sha256(path.read_bytes()).hexdigest()


def test_an_altered_file_fails_even_if_only_wording_changed(folder):
    path = sorted((folder / "archive/notices").rglob("*.parquet"))[0]
    rewrite(path, "text", 0, "Nothing happened.")
    ran = command("verify", "--data-dir", folder)
    assert ran.status == 1
    assert f"{path.relative_to(folder / 'archive')} was altered" in ran.out


@pytest.mark.parametrize(
    ("table", "column", "forged", "named"),
    [
        ("closes", "level", "97.82", "The close of CRYPTO-MARKET at 2024-04-15T12:00:00Z"),
        ("values", "status", "stale", "The value of CRYPTO-LEADERS at 2024-04-15T04:00:00Z"),
        ("compositions", "divisor", "1", "The composition of CRYPTO-LEADERS at 2024-04-15T04:00:00Z"),
        ("notices", "kind", "review", "The notice of CRYPTO-LEADERS at 2024-04-15T04:00:00Z"),
        ("corrections", "level", "1.00", "The correction of"),
        ("trades", "size", 1e6, "ETH"),
    ],
)
def test_an_altered_number_fails_even_with_every_hash_redone(rulebooks, table, column, forged, named):
    shutil.rmtree(rulebooks / "valkey")  # It holds the hash of the newest manifest entry.
    rewrite(sorted((rulebooks / "archive" / table).rglob("*.parquet"))[0], column, 0, forged)
    forge(rulebooks / "archive")
    ran = command("verify", "--to", "2024-04-15", "--data-dir", rulebooks)
    assert ran.status == 1, ran.out + ran.err
    assert named in ran.out
    assert "was altered" not in ran.out


async def test_a_restart_with_the_same_files_logs_nothing_again(rulebooks, tmp_path):
    (lists := tmp_path / "lists.csv").write_text(LISTS_CSV)
    (fixing := tmp_path / "fixing.toml").write_text(LONDON_FIXING)
    async with attach(rulebooks) as (log, settings):
        archive, position = Archive.open(settings.archive, rulebooks), (await log.progress()).position
        before = (await log.reader(position).read(100)).entries
        for named in [], [str(fixing)]:
            given = read_startup_inputs(named, "4h", [lists], [], [], defaults=True)
            await create_or_restore_log(log, archive, True, given)
            assert len((await log_startup_inputs(log, given)).indices) == 9
        assert (await log.reader(position).read(100)).entries == before


def steady_market(start, end, prices):
    """Trades at unchanging prices, before each value and in each closing window."""
    markets = [(venue, asset, "USD") for asset in prices for venue in ("coinbase", "kraken")]
    markets += [("bitstamp", "BTC", "USD"), ("okx", "BTC", "USDT")]
    for time in range(start + HOUR - 2 * MINUTE, end, HOUR):
        yield time, [Trade(time, at, f"{asset}-{quote}", prices[asset], 1) for at, asset, quote in markets]


@pytest.mark.parametrize("upgrade", [False, True], ids=["on its calculation", "upgraded"])
async def test_the_indices_go_on_with_all_that_was_under_way(rulebooks, upgrade):
    async with attach(rulebooks) as (log, _):
        past = Past(log, rulebooks)
        past.published = [Notice(None, "", "", seq=(await log.progress()).seq)]

        async def run(end, *timed):
            timed = sorted([*timed, (end, inputs.Tick())], key=lambda pair: pair[0])
            await log.append_at([entry(*pair) for pair in timed])
            await past.calculate()

        def levels(kind, time):
            return {item.index: item.level for item in past.all(kind) if item.time == to_datetime(time)}

        await past.calculate()
        assert levels(Value, april(20, "16:00"))["BTC-LONDON-FIXING"] == "44498.50"  # It was not calculated.

        if upgrade:
            await run(april(20, "16:45"), (april(20, "16:40"), inputs.Upgrade(inputs.NEWEST_CALCULATION)))
            assert "upgrade" in {notice.kind for notice in past.all(Notice)}

        last = {asset: float(price) for item in past.all(Prices) for asset, price in item.prices.items()}
        prices = last | {"BTC": 43_000, "ETH": 1_000, "XTZ": 2, "USDT": 1}
        missed = [Daily(dt.date(2024, 4, day), "XTZ", 2) for day in range(10, 21)]
        reference = april(20, "22:00"), inputs.Reference(missed)
        await run(april(23), reference, *steady_market(april(20, "17:00"), april(23), prices))
        await run(april(23, "04:00"), *steady_market(april(23), april(23, "04:00"), prices | {"ETH": 1_020}))

        notices = {(item.kind, item.index, item.time) for item in past.all(Notice)}
        assert notices >= {
            ("venue-excluded", None, to_datetime(april(22, "06:00"))),
            ("redefined", "PAIR", to_datetime(april(22, "06:00"))),
            ("rebalance", "REVIEWED", to_datetime(april(22, "14:00"))),
        }
        before, after = levels(Value, april(22, "04:00")), levels(Value, april(23))
        assert after == before | {"PAIR": "53000.00"}  # It now holds 1 BTC and 10 ETH.
        assert (after["UNPRICED"], after["WAITING"]) == ("2.00", "2.00")
        assert levels(Close, april(22, "15:00")) == {"BTC-LONDON-FIXING": "43000.00"}
        assert levels(Value, april(23, "04:00"))["PAIR"] == "53200.00"

        assert (await verified(log, past.archive)).end == april(23, "04:00")
        await past.archiver.flush()
    shutil.rmtree(rulebooks / "valkey")
    assert (
        "to 2024-04-23T04:00:00Z: everything agrees"
        in (await succeeding("verify", "--data-dir", rulebooks)).out
    )


async def test_serve_goes_on_from_it_up_to_the_present(tmp_path):
    folder = shutil.copytree(RELEASED / "0.1.0", tmp_path / "data")
    async with attach(folder) as (log, _):
        # Or else it would first publish every value and close of all the years since.
        items = [inputs.Suspend(name) for name in ("HALVES", "FIXING")]
        items += [inputs.Override("BTC", Decimal(50_000)), inputs.Override("ETH", Decimal(2_000))]
        await log.append_at([entry(parse_time("2024-06-04T18:00:00Z"), item) for item in items])

    started = dt.datetime.now(dt.UTC)
    # Feeds would first fetch hours of trades, and an archiver would write a file for each day since.
    roles = "--role=calculator", "--role=publisher"
    async with Serving(folder, write_basket(tmp_path), *roles) as serving:

        async def live_value():
            return json.loads(await serving.get("/v1/indices/PAIR")).get("value")

        value = await until(live_value, 150)
        assert dt.datetime.fromisoformat(value["time"]) > started
        assert value["level"] == "900.000000"  # 0.01 BTC and 0.2 ETH.
        old = json.loads(await serving.get("/v1/indices/HALVES/closes/2024-06-04"))
        assert (old["level"], old["revision"]) == ("1010.09", 1)
        assert await serving.stop() == 0
    assert "everything agrees" in (await succeeding("verify", "--data-dir", folder)).out
