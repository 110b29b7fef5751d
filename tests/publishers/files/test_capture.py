import asyncio
import json
import subprocess

import asyncssh
import msgspec
import pytest

from engine.basics.errors import InputError
from publishers.files.capture import captures
from publishers.files.settings import CloseFileSettings
from tests.support.recipients import in_background, serving_sftp
from tests.support.s3 import s3  # noqa: F401
from tests.support.source import (
    DISPUTE,
    GAP,
    close,
    composition,
    correction,
    defined,
    flagged,
    staged,
    value,
)
from tests.support.waiting import until
from tickdex.archive.archive import seq_range

# ruff: noqa: F811

NAMES = [f"{name}.{kind}" for name in ("close", "closing", "opening") for kind in ("csv", "json")]


def capture(**destination):
    settings = msgspec.convert({"local": False, "to": [{"retry": 0.02, **destination}]}, CloseFileSettings)
    return captures(settings, None)[0]


def day(number, level="100.00", index="A"):
    return close(index, number, level), composition(index, number), composition(index, number, "opening")


async def caught_up(stage, each, seq=None):
    async def reached():
        return json.loads(await stage.source.recall(each.name) or '{"seq":0}')["seq"] >= (seq or stage.seq)

    await until(reached)


async def deliver(stage, each, seq=None):
    async with in_background(each.run(stage.source)):
        await caught_up(stage, each, seq)


def on_disk(root):
    found = [path for path in root.rglob("*") if path.is_file() and ".drafts" not in path.parts]
    return {str(path.relative_to(root)): path.read_bytes() for path in found}


@pytest.fixture(params=["folder", "s3", "sftp"])
async def place(request, tmp_path):
    """A destination's settings, and a function that gives its files, each with a mark of its writing."""

    def written(root):
        return {name: (data, (root / name).stat().st_ino) for name, data in on_disk(root).items()}

    if request.param == "folder":
        yield {"url": str(tmp_path / "out")}, lambda: written(tmp_path / "out")
    elif request.param == "sftp":
        async with serving_sftp(tmp_path) as server:
            yield server.settings, lambda: written(server.root / "in/box")
    else:
        store = request.getfixturevalue("s3")
        store.client.put_bucket_versioning(Bucket=store.bucket, VersioningConfiguration={"Status": "Enabled"})

        def objects():
            keys = [item["Key"] for item in store.client.list_objects_v2(Bucket=store.bucket)["Contents"]]
            got = {key: store.client.get_object(Bucket=store.bucket, Key=key) for key in keys}
            return {key.removeprefix("eod/"): (it["Body"].read(), it["VersionId"]) for key, it in got.items()}

        yield {"url": f"s3://{store.bucket}/eod", "endpoint": store.endpoint}, objects


async def test_each_revision_is_written_once_whatever_is_delivered_again(stage, place, caplog):
    settings, files = place
    each, first = capture(**settings), day(0)
    await stage.publish(defined("A"), *first)
    await deliver(stage, each)
    original = files()
    assert sorted(original) == [f"A/2023-03-11/r0/{name}" for name in ["SHA256SUMS", *NAMES]]

    await stage.source.remember(
        each.name, b'{"format":1,"seq":0}'
    )  # As after a crash before the cursor moved.
    await stage.publish(correction(first[0], "100.50", 1, [composition("A", 0, price="100.5")]))
    await deliver(stage, capture(**settings))
    after = files()
    assert {name: after[name] for name in original} == original
    revised = json.loads(after["A/2023-03-11/r1/close.json"][0])
    assert [revised[key] for key in ("level", "previous", "revision", "why")] == [
        "100.50",
        "100.00",
        1,
        "late trades",
    ]
    assert json.loads(after["A/2023-03-11/r1/closing.json"][0])["components"][0]["price"] == "100.5"
    assert "other content" not in caplog.text

    await stage.publish(*day(0, "666.00"))
    await deliver(stage, each)
    assert files() == after
    assert "A/2023-03-11/r0 with other content" in caplog.text


async def test_the_files_as_a_recipient_sees_them(stage, tmp_path):
    terms = {"name": "=Fund, A", "currency": "CHF", "identifiers": {"isin": "DE000TDX0001"}}
    await stage.publish(defined("A", **terms), *day(0), composition("A", 0, "announced"))
    await stage.publish(defined("A", name="Renamed since"), value("A", 3615, "1"))
    await stage.archive()
    await deliver(stage, captures(CloseFileSettings(), tmp_path)[0], 5)
    folder = tmp_path / "closes/A/2023-03-11/r0"
    assert (folder / "close.csv").read_text().splitlines() == [
        "format,index,time,revision,simulated,date,level,status,warming,name,isin,ric,bloomberg,currency,seq,"
        "previous,who,why",
        '1,A,2023-03-11T15:00:00Z,0,false,2023-03-11,100.00,ok,false,"\'=Fund, A",DE000TDX0001,,,CHF,2,,,',
    ]
    assert (folder / "announced.csv").read_text().splitlines() == [
        "format,index,time,revision,simulated,kind,date,divisor,adjustment,next_review,next_rebalance,"
        "asset,units,cap_factor,price,fx,weight",
        "1,A,2023-03-11T15:00:00Z,0,false,announced,2023-03-18,1,0,,,BTC,1,1,100,1,1",
    ]
    checked = subprocess.run(["sha256sum", "-c", "SHA256SUMS"], cwd=folder, capture_output=True, text=True)
    assert (checked.returncode, checked.stdout.count(": OK")) == (0, 8)


async def test_a_close_that_is_read_in_parts_has_all_its_compositions(stage, tmp_path):
    await stage.publish(defined("A"), *day(0))
    source, follow = stage.source, stage.source.follow

    async def one_by_one(after, **options):
        async for messages in follow(after, **options):
            for message in messages:
                yield [message]

    source.follow = one_by_one
    await deliver(stage, capture(url=str(tmp_path / "out")))
    assert len(on_disk(tmp_path / "out")) == 7


async def test_simulated_closes_are_kept_apart_and_a_destination_gets_only_its_indices(tmp_path):
    async with staged(tmp_path, simulated=True) as stage:
        await stage.publish(*day(0, index="B"), *day(0))
        await deliver(stage, capture(url=str(tmp_path / "out"), indices=["A"]))
    files = on_disk(tmp_path / "out")
    assert {name.rpartition("/")[0] for name in files} == {"simulated/A/2023-03-11/r0"}
    assert all(json.loads(data)["simulated"] for name, data in files.items() if name.endswith(".json"))


async def test_a_folder_that_cannot_be_written_is_tried_until_it_can(stage, tmp_path, caplog):
    (tmp_path / "out/.drafts/1000-left").mkdir(parents=True)
    (tmp_path / "out/A").write_text("in the way")
    each = capture(url=str(tmp_path / "out"))
    await stage.publish(*day(0), *day(1))
    async with in_background(each.run(stage.source)):
        await until(lambda: "did not take A/2023-03-11/r0" in caplog.text)
        (tmp_path / "out/A").unlink()
        await caught_up(stage, each)
    assert len(on_disk(tmp_path / "out")) == 14
    assert not list((tmp_path / "out/.drafts").iterdir())


async def test_half_an_upload_is_never_seen(stage, tmp_path, caplog):
    await stage.publish(*day(0))
    async with serving_sftp(tmp_path) as server:
        server.writes_left, each = 3, capture(**server.settings)
        async with in_background(each.run(stage.source)):
            await until(lambda: "No space left" in caplog.text)
            assert on_disk(server.root) == {}
            server.writes_left = None
            await caught_up(stage, each)
        assert len(on_disk(server.root)) == 7


async def test_an_interrupted_set_on_s3_is_completed(stage, s3):
    each = capture(url=f"s3://{s3.bucket}", endpoint=s3.endpoint)
    await stage.publish(*day(0))
    await deliver(stage, each)
    for name in "opening.json", "SHA256SUMS":
        s3.client.delete_object(Bucket=s3.bucket, Key=f"A/2023-03-11/r0/{name}")
    await stage.source.remember(each.name, b'{"format":1,"seq":0}')
    await deliver(stage, each)
    assert s3.client.list_objects_v2(Bucket=s3.bucket)["KeyCount"] == 7


async def test_the_password_goes_only_to_the_known_host(stage, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("SFTP_PASSWORD", "sesame")
    await stage.publish(*day(0))
    async with serving_sftp(tmp_path) as server:
        right = server.known_hosts.read_text()
        each = capture(**server.settings | {"key_file": None, "password_env": "SFTP_PASSWORD"})
        server.known_hosts.write_text("")
        async with in_background(each.run(stage.source)):
            await until(lambda: "has no host key for [127.0.0.1]" in caplog.text)
            server.trust(await asyncio.to_thread(asyncssh.generate_private_key, "ssh-ed25519"))
            await until(lambda: "host key is not the one" in caplog.text)
            assert server.passwords == []
            server.known_hosts.write_text(right)
            await caught_up(stage, each)
    assert server.passwords == ["sesame"]
    assert "sesame" not in caplog.text


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"url": "ftp://127.0.0.1/x"}, "must be a folder"),
        ({"url": "sftp://u:secret@127.0.0.1/x"}, "must not hold a password"),
        ({"url": "sftp://127.0.0.1/x", "key_file": "k"}, "user@host"),
        ({"url": "sftp://u@127.0.0.1/x"}, "key_file or password_env"),
        ({"url": "out", "endpoint": "http://127.0.0.1"}, "only for an s3"),
        ({"url": "sftp://u@127.0.0.1/x", "key_file": "k", "known_hosts": "absent"}, "host key"),
        ({"url": "sftp://u@127.0.0.1/x", "key_file": __file__, "known_hosts": __file__}, "private key"),
        ({"url": "sftp://u@127.0.0.1/x", "password_env": "TDX_UNSET", "known_hosts": __file__}, "not set"),
    ],
)
def test_a_destination_that_could_never_work_is_refused_at_the_start(settings, words):
    with pytest.raises((InputError, msgspec.ValidationError), match=words):
        capture(**settings)


async def test_a_new_destination_finds_the_old_closes_without_reading_the_old_values(stage, tmp_path):
    first = day(0)
    for messages in (defined("A", name="Fund"), *first), (), (*day(1), correction(first[0], "9")), (), ():
        await stage.publish(value("A", stage.seq, "1"), *messages)
        await stage.archive()
    values = sorted(tmp_path.glob("archive/values/*/*.parquet"), key=lambda path: seq_range(path.name))
    assert len(values) == 5
    for path in values[:-1]:
        path.write_text("Reading this would fail.")
    await stage.publish(*day(2))
    await deliver(stage, capture(url=str(tmp_path / "out")))
    closes = [json.loads(data) for name, data in on_disk(tmp_path / "out").items() if "close.json" in name]
    assert sorted((each["date"], each["revision"], each["name"]) for each in closes) == [
        ("2023-03-11", 0, "Fund"),
        ("2023-03-11", 1, "Fund"),
        ("2023-03-12", 0, "Fund"),
        ("2023-03-13", 0, "Fund"),
    ]


async def test_a_destination_that_names_no_index_there_is_gets_a_warning(stage, tmp_path, caplog):
    await stage.publish(defined("A"), *day(0))
    await deliver(stage, capture(url=str(tmp_path / "out"), indices=["A", "btc-usd"]))
    assert "lists the index btc-usd, but no index has that id" in caplog.text


async def test_each_revision_lists_its_own_doubts_and_close_csv_keeps_its_columns(stage, tmp_path):
    sealed, *compositions = day(0)
    await stage.publish(defined("A"), value("A", 3900, "1"), flagged(sealed, DISPUTE, GAP), *compositions)
    await stage.publish(flagged(correction(sealed, "101.00"), DISPUTE), correction(sealed, "102.00", 2))
    await deliver(stage, capture(url=str(tmp_path / "out")))
    folder = tmp_path / "out/A/2023-03-11"
    rows = [
        "time,date,index,of,flag,asset,reason",
        '2023-03-11T15:00:00Z,2023-03-11,A,close,disputed,BTC,"kraken has 65,000, and okx 42,899."',
        "2023-03-11T15:00:00Z,2023-03-11,A,close,partial,ETH,The log covers 40% of the window.",
    ]
    assert (folder / "r0/flags.csv").read_text().splitlines() == rows
    assert (folder / "r1/flags.csv").read_text().splitlines() == rows[:2]
    assert not (folder / "r2/flags.csv").exists()
    assert json.loads((folder / "r0/close.json").read_text())["flags"] == ["disputed", "partial"]
    assert "  flags.csv\n" in (folder / "r0/SHA256SUMS").read_text()
    assert len({path.read_text().splitlines()[0] for path in folder.glob("*/close.csv")}) == 1
