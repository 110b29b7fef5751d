from collections import Counter
from itertools import pairwise

import pytest

from engine.basics.errors import InputError
from engine.basics.times import DAY, HOUR, MINUTE, SECOND, parse_time
from engine.calculator import Calculator
from engine.entries import inputs
from engine.messages.outputs import Close, Composition, Notice, Value
from publishers.access import Access, AccessSettings, DeniedError
from tests.support.commands import command
from tickdex.definitions import load
from tickdex.demo import history, recent_history
from tickdex.reset_demo import reset
from tickdex.service.directory import ServiceRecord, locked, write_record

RULEBOOKS = ("crypto-leaders", "crypto-market", "multi-asset-chf", "bitcoin-rc40")


def folded(entries, simulated=True):
    start = inputs.Entry(entries[0].time, inputs.encode(inputs.Start(simulated, inputs.NEWEST_CALCULATION)))
    calculator = Calculator(detail=False)
    return calculator, calculator.apply([start, *entries])


@pytest.mark.parametrize("now", ["2026-03-02T09:00:07Z", "2026-04-21T23:59:59Z", "2026-08-27T15:30:00Z"])
def test_the_history_gives_fresh_closes_for_all_four_rulebooks(now):
    definitions = [load(name) for name in RULEBOOKS]
    entries = history(definitions, 1, 4 * DAY, parse_time(now))
    calculator, outputs = folded(entries)
    closes = Counter(output.index for output in outputs if isinstance(output, Close))
    assert closes.keys() == {definition.id for definition in definitions} and closes["CRYPTO-LEADERS"] == 4
    assert {output.status for output in outputs if isinstance(output, Close | Value)} == {"ok"}
    kinds = {output.kind for output in outputs if isinstance(output, Notice)}
    assert kinds <= {"review", "rebalance", "event-announced", "event"}
    leaders = [each for each in outputs if isinstance(each, Composition) and each.index == "CRYPTO-LEADERS"]
    assert {len(each.components) for each in leaders} == {10}
    assert list(calculator.definitions().values()) == definitions


def test_a_real_log_is_never_given_a_made_up_past(tmp_path):
    settings = tmp_path / "local.toml"
    settings.write_text(
        '[providers]\nuse = []\n[feeds]\nuse = ["kraken"]\n[feeds.venues.kraken]\n'
        'socket_url = "ws://127.0.0.1:9"\nrest_url = "http://127.0.0.1:9"\n'
    )
    ran = command("serve", "--history", "1d", "--config", settings, "--data-dir", tmp_path / "data")
    assert ran.status == 2 and "--simulate" in ran.err


def test_old_values_are_far_apart_and_new_ones_come_at_the_interval():
    now = parse_time("2026-03-02T09:00:07Z")
    entries = history([load("btc-usd")], 1, 9 * DAY, now)
    entries += recent_history([load("btc-usd")], 1, entries[-1].time, now + 10 * MINUTE)
    _, outputs = folded(entries)
    times = [output.time.timestamp() for output in outputs if isinstance(output, Value)]
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert (gaps[0], gaps[-41:]) == (4 * 3600, [60] + [15] * 40)
    assert times[-1] == parse_time("2026-03-02T09:10:00Z") / SECOND


def test_a_close_that_samples_every_boundary_is_complete():
    _, outputs = folded(history([load("btc-venue-median")], 1, DAY, parse_time("2026-03-03T09:00:07Z")))
    assert [output.status for output in outputs if isinstance(output, Close)] == ["ok"]


def test_a_list_that_the_user_gave_is_not_made_up():
    entries = history([load("crypto-market")], 1, HOUR, parse_time("2026-03-02T09:00:07Z"), {"six"})
    assert {row.list for row in inputs.decode(entries[0].payload).lists} == {"leonteq"}


def test_a_real_log_skips_no_values():
    entries = history([load("btc-usd")], 1, HOUR, parse_time("2026-03-02T09:00:07Z"))
    _, outputs = folded(entries, simulated=False)
    assert sum(isinstance(output, Value) for output in outputs) == 3600 // 15 - 3  # Trades begin at 08:00:59.
    assert "input-refused" in {output.kind for output in outputs if isinstance(output, Notice)}


def test_the_demo_empties_only_its_own_directory_and_only_when_it_is_not_running(tmp_path):
    folder = tmp_path / "demo"
    first = reset(folder)
    (folder / "archive").mkdir()
    with locked(folder), pytest.raises(InputError, match="in use"):
        reset(folder)
    assert (folder / "archive").exists()

    second, access = reset(folder), Access(AccessSettings(), folder, "127.0.0.1")
    assert not (folder / "archive").exists() and access.grant(second).admin
    with pytest.raises(DeniedError):
        access.grant(first)
    with pytest.raises(InputError, match="did not make"):
        reset(tmp_path)
    for real in folder / "live", folder:
        real.mkdir(exist_ok=True)
        write_record(real, ServiceRecord(1, False, "main", None))
        with pytest.raises(InputError, match="real data"):
            reset(folder)
        (real / "service.json").unlink()
