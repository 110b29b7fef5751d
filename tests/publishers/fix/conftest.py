import pytest

from tests.support.fix import serving_fix
from tests.support.source import defined, stage, value  # noqa: F401

CODES = {"isin": "DE000TDX0001", "ric": ".TDXA", "bloomberg": "TDXA Index"}


@pytest.fixture
async def listed(stage):  # noqa: F811
    """A and B, each with a value: seq 1 to 4."""
    await stage.publish(
        defined("A", identifiers=CODES),
        defined("B", currency="CHF"),
        value("A", 0, "100.00"),
        value("B", 0, "200.00"),
    )
    return stage


@pytest.fixture
async def port(listed):
    async with serving_fix(listed) as port:
        yield port
