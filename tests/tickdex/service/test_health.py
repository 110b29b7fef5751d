from engine.basics.times import SECOND
from engine.entries import inputs
from engine.entries.inputs import Entry, Tick
from publishers.source import Connection
from tests.support.redis import Server, opened
from tickdex.log.creation import create_log
from tickdex.service.health import service_health
from tickdex.service.heartbeat import Heartbeat


def kraken(state):
    return Connection("kraken", state, "", 0, 0, 0, 0)


async def test_a_venue_is_as_well_as_its_best_feed(log):
    assert (await service_health(log)).problems == ["No calculator is running."]
    await log.lease("calculator").hold(600)
    first, second = Heartbeat(log), Heartbeat(log)
    await first.show([kraken("down")], [])
    await second.show([kraken("live")], [])
    assert (await service_health(log)).connections == [kraken("live")]
    await second.leave()
    assert "No venue is connected." in (await service_health(log)).problems


async def test_lag_is_the_age_of_the_oldest_entry_that_is_not_calculated(log, redis_url):
    start = (await log.progress()).now - 500 * SECOND
    async with opened(redis_url, create=False, namespace="behind") as behind:
        await create_log(behind, False, history=[Entry(start, inputs.encode(Tick()))])
        await behind.lease("calculator").hold(600)
        found = await service_health(behind)
    assert 500 <= found.calculator_lag < 600
    assert found.problems == [f"The calculator is {found.calculator_lag:.0f} s behind."]


async def test_health_answers_while_redis_is_away_without_naming_it(tmp_path):
    with Server(tmp_path) as server:
        async with opened(server.url) as log:
            server.kill()
            assert (await service_health(log)).problems == ["The log is not available."]


async def test_a_full_redis_is_reported_although_no_process_has_tried_to_write(tmp_path):
    with Server(tmp_path) as server:
        async with opened(server.url) as log:
            await log.lease("calculator").hold(600)
            assert not (await service_health(log)).problems
            await log.namespace.primary.call("CONFIG", "SET", "maxmemory", 1)
            [problem] = (await service_health(log)).problems
    assert "maxmemory" in problem
