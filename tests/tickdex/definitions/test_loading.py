from decimal import Decimal

import msgspec
import pytest

from engine.basics.errors import InputError, NewerFormatError
from engine.definition import Definition
from engine.definition.needs import needs
from engine.entries import inputs
from tickdex import definitions

ONE = 'id = "X"\nunits.A = 1\n'
RULES = 'id = "X"\nweighting.rule = "equal"\n'
CHILD = 'id = "Y"\nparent = "crypto-leaders"\nweighting.rule = "equal"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, **others):
        for name, content in {"x": text, **others}.items():
            (tmp_path / f"{name}.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return definitions.load(tmp_path / "x.toml")

    return load


@pytest.mark.parametrize("name", definitions.shipped())
def test_a_shipped_definition_survives_the_log_and_claims_no_identifier(name):
    definition = definitions.load(name)
    assert msgspec.json.decode(msgspec.json.encode(definition), type=Definition) == definition
    assert (definition.id, msgspec.to_builtins(definition.identifiers)) == (name.upper(), {})


def test_the_defaults_need_only_trades():
    for name in definitions.DEFAULTS:
        need = needs(definitions.load(name))
        assert not (need.open_universe or need.history_days or need.official or need.lists or need.fx)


def test_needs_reach_through_the_overlay():
    need = needs(definitions.load("bitcoin-rc40"))
    assert (need.assets, need.initial_assets) == (("BITB", "ARKB", "FBTC", "IBIT"), ("BTC",))
    assert need.rates == ("USD_LIBOR_3M", "SOFR") and need.history_days > 62 * 7 / 5 + 4


def test_numbers_keep_every_digit(load):
    definition = load(ONE + "divisor = 1234567890123.456789\npricing.outlier_ratio = 1.0500000000000000001")
    assert (definition.divisor, definition.pricing.outlier_ratio) == (Decimal("1234567890123.456789"), 1.05)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(load, encoding):
    assert load((ONE + 'name = "Zürich"\n').replace("\n", "\r\n").encode(encoding)).name == "Zürich"


def test_extends_merges_tables_key_by_key(load):
    varied = load('extends = "crypto-leaders"\nid = "Y"\nweighting.limit = 0.2\nclose.zone = "UTC+1"')
    assert (varied.weighting.limit, varied.close.zone, varied.close.time) == (
        Decimal("0.2"),
        "UTC+1",
        "16:00",
    )
    assert (varied.name, varied.schedule) == ("", definitions.load("crypto-leaders").schedule)


def test_another_rule_or_table_of_assets_replaces_the_inherited_one_and_false_removes_it(load):
    varied = load(
        'extends = "crypto-leaders"\nweighting.rule = "equal"\nuniverse.assets = ["A"]\nschedule = false'
    )
    assert (type(varied.weighting).__name__, varied.universe.list, varied.schedule) == ("Equal", None, None)
    assert load('extends = "parent.toml"\nunits.B = 2', parent=ONE).units == {"B": 2}


def test_rename_puts_other_assets_in_wherever_they_are_named(load):
    varied = load('extends = "multi-asset-chf"\n[rename]\nIE00B8BVCK12 = "VT"')
    assert (varied.universe.assets[1], varied.weighting.buckets[:10]) == ("VT", ("VT",) * 10)
    assert load('extends = "bitcoin-rc40"\nrename.IBIT = "GBTC"').underlying.weighting.weights[
        "GBTC"
    ] == Decimal("0.55")


def test_an_overlay_takes_calendar_and_pricing_from_its_underlying(load):
    overlay = load(
        'id = "X"\nunderlying = "crypto-market"\nvolatility_target.target = 0.2\nclose.settle = "5s"'
    )
    assert (overlay.calendar, overlay.pricing) == (overlay.underlying.calendar, overlay.underlying.pricing)
    assert (overlay.close.time, overlay.close.settle) == ("14:00", "5s")


def test_an_extended_overlay_follows_a_change_of_its_underlying(load):
    varied = load('extends = "bitcoin-rc40"\nunderlying.calendar.closed = ["12-24"]')
    assert (varied.calendar.centres, varied.calendar.closed, varied.close.method) == (
        ("XNYS",),
        ("12-24",),
        "official",
    )
    assert load('extends = "bitcoin-rc40"\nunderlying = "btc-usd"').calculation_days == "all"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ONE + "decimls = 2", ': "decimls" is not a key here. Did you mean "decimals"?'),
        (ONE + 'close.zon = "UTC"', ', close: "zon" is not a key here. Did you mean "zone"?'),
        (ONE + 'close.method = "wvap"', ', close.method: "wvap" is not known. Did you mean "vwap"?'),
        (ONE + "close.time = 16:00:00", ', close.time: expected, in quotes, a time of day such as "16:00".'),
        (ONE + 'close.zone = "Berlin"', ', close: "Berlin" is not a time zone.'),
        (ONE + 'interval = "15"', ', interval: "15" is not a duration such as "15s" or "1h".'),
        (ONE + 'interval = "0s"', ": interval must be between 1s and 24h."),
        (ONE + 'decimals = "2"', ", decimals: expected a whole number, got text."),
        (ONE + 'currency = "usd"', ', currency: "usd" is not a currency code in capitals'),
        (ONE + 'units.B = "lots"', ", units.B: expected a number"),
        (ONE + "units.B = -1", ": units.B must be above 0, not -1."),
        (ONE + 'units.B = "NaN"', ": units.B must be above 0, not NaN."),
        (ONE + "units.B = inf", " is not valid TOML: inf is not a finite number."),
        (ONE + "cap_factors.B = 1", ": cap_factors has B, which [units] does not list."),
        (ONE + 'calendar.centres = ["DE-XX"]', ', calendar: "DE-XX" is not a known centre'),
        (ONE + 'calendar.closed = ["24-12"]', ', calendar: "24-12" is not a date'),
        (ONE + 'returns.type = "net"', ", returns: a net return needs its withholding tax"),
        (ONE + "returns.tax = 35", ", returns: tax is a fraction"),
        (ONE + 'schedule.rebalance = { rule = "day", day = 1 }', ": schedule needs a [weighting]"),
        (ONE + "volatility_target.target = 0.4", ": [volatility_target] and underlying go together"),
        (ONE + "name = ", " is not valid TOML"),
        (ONE + 'extend = "btc-usd"', ': "extend" is not a key here. Did you mean "extends"?'),
        ('id = "../x"\nunits.A = 1', ', id: "../x" is not up to 64 letters and digits'),
        ('id = "x\\n"\nunits.A = 1', ", id: "),
        ("units.A = 1", ': "id" is missing.'),
        ('id = "X"', ": the index holds nothing"),
        ('id = "X"\nweighting.limit = 0.3', ', weighting: "rule" is missing. Choose from: fixed, equal,'),
        (
            'id = "X"\nweighting.rule = "caped"',
            ', weighting.rule: "caped" is not known. Did you mean "capped"?',
        ),
        (
            'id = "X"\nweighting = { rule = "capped", limt = 1 }',
            ', weighting: "limt" is not a key here. Did you mean "limit"?',
        ),
        (
            'id = "X"\nweighting = { rule = "capped", limit = 30 }',
            ", weighting: limit is a fraction, so 30 is too large",
        ),
        (
            'id = "X"\nweighting = { rule = "fixed", weights = { A = 0.5, B = 0.4 } }',
            ", weighting: the weights add up to 0.9",
        ),
        (
            RULES + 'screens = [{ rule = "priced" }, { rule = "largest", cont = 1 }]',
            ', screens[2]: "cont" is not a key here. Did you mean "count"?',
        ),
        (RULES + "units.A = 1", ": units cannot be stated together with [weighting]"),
        (
            'extends = "crypto-leader"',
            ', extends: "crypto-leader" is neither a shipped definition nor a file. Did you mean',
        ),
        ('extends = "x.toml"', " builds on itself"),
        (
            'extends = "btc-usd"\nrename.BTCC = "X"',
            ', rename: there is no asset "BTCC" to rename. Did you mean "BTC"?',
        ),
        ('extends = "bitcoin-rc40"\nreturns.type = "gross"', ": returns belongs to the underlying"),
        ('extends = "bitcoin-rc40"\ncurrency = "CHF"', ": currency must be the same as the underlying's"),
        (
            'extends = "bitcoin-rc40"\nunderlying.schedule.month = [1]',
            ', underlying.schedule: "month" is not a key here. Did you mean "months"?',
        ),
    ],
)
def test_a_mistake_is_named_with_its_file_and_key(load, text, message):
    with pytest.raises(InputError) as raised:
        load(text)
    assert f"x.toml{message}" in str(raised.value)


def test_a_mistake_in_an_extended_file_is_reported_under_its_name(load):
    with pytest.raises(InputError, match=r'parent\.toml: "nam" is not a key'):
        load('extends = "parent.toml"', parent=ONE + 'nam = ""')


def test_a_newer_format_is_refused_before_its_keys_are_looked_at(load):
    with pytest.raises(NewerFormatError):
        load("format = 2\nnovelty = true")


def test_another_measure_replaces_the_inherited_one(load):
    parent = 'id = "P"\nweighting = { rule = "proportional", by = { measure = "mean-volume", days = 9 } }'
    varied = load('extends = "p.toml"\nweighting.by.measure = "market-cap"', p=parent)
    assert varied.weighting.by.name == "market cap"


def test_another_method_inherits_only_the_keys_that_all_methods_share(load):
    parent = ONE + 'pricing = { method = "venue-median", within = "9s", quotes = ["USD", "USDT"] }\n'
    parent += 'close = { method = "weighted-parts", half_life = 3, time = "11:00", window = "5m" }'
    varied = load('extends = "p.toml"\npricing.method = "ccix"\nclose.method = "median"', p=parent)
    assert (varied.pricing.quotes, varied.close.time, varied.close.window) == (("USD", "USDT"), "11:00", "5m")


@pytest.mark.parametrize("key", ["parent", "indices.OTHER"])
def test_a_definition_that_leads_back_to_itself_is_refused(load, key):
    with pytest.raises(InputError, match="builds on itself"):
        load(f'{RULES}{key} = "y.toml"', y=f'id = "Y"\nweighting.rule = "equal"\n{key} = "x.toml"')


def test_members_and_parents_travel_in_the_log_and_give_their_needs(load):
    blend = load(RULES + 'indices = { RC = "bitcoin-rc40", TOP = "y.toml" }', y=CHILD)
    assert inputs.decode(inputs.encode(inputs.Define(blend))).definition == blend
    assert (blend.close.method, blend.close.zone) == ("official", "America/New_York")
    need = needs(blend)
    assert need.open_universe and "IBIT" in need.assets and "mvda10" in need.lists and "SOFR" in need.rates
