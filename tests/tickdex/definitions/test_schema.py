import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft4Validator

from engine.basics.errors import InputError
from tickdex import definitions
from tickdex.definitions.schema import KEY_DESCRIPTIONS, SCHEMA_FILE, schema_text

ROOT = Path(__file__).parents[3]
SCHEMA = json.loads(schema_text())
BASKET = 'id = "X"\nunits = { BTC = 1 }\n'
RULES = 'id = "X"\nweighting = { rule = "equal" }\n'


def complaints(text):
    """An editor hands the validator a TOML date as a string, and so does this."""
    data = json.loads(json.dumps(tomllib.loads(text), default=str))
    return [error.message for error in Draft4Validator(SCHEMA).iter_errors(data)]


def test_the_file_in_the_repository_is_current():
    is_current = SCHEMA_FILE.read_text() == schema_text()
    assert is_current, f"Run: python -m tickdex schema > {SCHEMA_FILE.relative_to(ROOT)}"


def test_it_is_valid_in_draft_4_and_has_no_pattern_that_only_python_knows():
    Draft4Validator.check_schema(SCHEMA)
    assert not re.search(r"\\\\[AZ]|\(\?P", schema_text())


def test_every_key_is_described_and_every_description_is_of_a_key():
    def tables(schema):
        if isinstance(schema, dict) and schema.get("additionalProperties") is False:
            yield schema["properties"]
        for inner in (
            schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ()
        ):
            yield from tables(inner)

    shown = {(key, value["description"]) for table in tables(SCHEMA) for key, value in table.items()}
    assert len(shown) > 200 and all(description for _, description in shown)
    written = tomllib.loads(KEY_DESCRIPTIONS.read_text())
    assert {pair for table in written.values() for pair in table.items()} - shown == set()


@pytest.mark.parametrize("name", definitions.shipped())
def test_every_shipped_definition_passes(name):
    assert complaints((definitions.FOLDER / f"{name}.toml").read_text()) == []


def test_every_definition_in_the_manual_passes_and_so_does_that_of_init():
    pages = "".join(page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    texts = [text for text in re.findall(r"```toml\n(.*?)```", pages, re.S) if "id" in tomllib.loads(text)]
    assert len(texts) > 10
    template = (ROOT / "tickdex/cli/init_template.toml").read_text()
    for text in *texts, template, re.sub(r"#(?=[a-z{])", "", template):
        assert complaints(text) == [], text


@pytest.mark.parametrize(
    "text",
    [
        'extends = "btc-usd"',
        'extends = "crypto-leaders"\nweighting = { limit = 0.2 }\nschedule = { review = { nth = -9 } }',
        'extends = "crypto-leaders"\nschedule = false\nuniverse = false\nscreens = false',
        'extends = "btc-london-fixing"\nclose = { parts = 20 }\nrename = { BTC = "ETH" }',
        'extends = "bitcoin-rc40"\nunderlying = { weighting = { weights = { IBIT = 1 } } }',
        'id = "X"\nunderlying = "shares-price-weighted"\nleverage.factor = 2\nhours.end = "15:00"',
        'id = "X"\nleverage.factor = 2\n[underlying]\nextends = "crypto-leaders"\nweighting.limit = 0.5',
        f'{RULES}[indices]\nA = "btc-usd"\nB = {{ units = {{ ETH = 1 }} }}',
        f'{BASKET}divisor = "7512345678.123456789"\nclose = {{ half_days = ["2024-11-29 13:00"] }}',
    ],
)
def test_what_tickdex_accepts_passes_even_if_it_leaves_keys_to_be_inherited(text, tmp_path):
    (tmp_path / "x.toml").write_text(text)
    definitions.load(tmp_path / "x.toml")
    assert complaints(text) == []


@pytest.mark.parametrize(
    "text",
    [
        "units = { BTC = 1 }",
        'id = "has spaces"\nunits = { BTC = 1 }',
        'id = "X"\nweighting = { rule = "caped", limit = 0.3 }',
        'id = "X"\nweighting = { rule = "capped" }',
        'id = "X"\nweighting = { limit = 0.3 }',
        'id = "X"\nweighting = { rule = "equal", limit = 0.3 }',
        'id = "X"\nweighting = { rule = "capped", limit = "30%" }',
        'id = "X"\nleverage = { factor = 2 }\nunderlying = { weighting = { rule = "capped" } }',
        'extends = "crypto-leaders"\nweighting = { limt = 0.2 }',
        'extends = "crypto-leaders"\nscreens = [{ rule = "largest" }]',
        'extends = "crypto-leaders"\nschedule = true',
        f'{BASKET}curency = "EUR"',
        f'{BASKET}currency = "eur"',
        f"{BASKET}interval = 15",
        f"{BASKET}decimals = 40",
        f'{BASKET}close = {{ time = "4pm" }}',
        f'{BASKET}close = {{ method = "mean" }}',
        f'{BASKET}base = {{ date = "01/02/2024" }}',
        f'{BASKET}pricing = {{ quotes = "USD" }}',
        f"{RULES}schedule = {{ months = [3] }}",
        f'{RULES}schedule = {{ months = [13], rebalance = {{ rule = "business-day", nth = 1 }} }}',
        f'{RULES}screens = [{{ rule = "largest", count = "5" }}]',
    ],
)
def test_a_typical_mistake_fails_as_it_does_in_tickdex(text, tmp_path):
    (tmp_path / "x.toml").write_text(text)
    with pytest.raises(InputError):
        definitions.load(tmp_path / "x.toml")
    assert complaints(text)
