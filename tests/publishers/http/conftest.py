import pytest

from tests.support.source import defined, serving_http, stage  # noqa: F401


@pytest.fixture
async def server(stage):  # noqa: F811
    """Two indices, A and B, with seq 1 and 2. Its only heartbeats are those that answer a request."""
    await stage.publish(defined("A"), defined("B"))
    async with serving_http(stage, heartbeat="1h") as server:
        yield server
