import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.redis"]

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market_data():
    folder = os.environ.get("TICKDEX_MARKET_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TICKDEX_MARKET_DATA does not name a folder of real market data")
    return Path(folder).resolve()
