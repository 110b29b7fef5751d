from engine.definition import parse
from engine.entries.inputs import Define, Suspend
from tests.support.logs import running
from tests.support.waiting import until
from tickdex.service.calculator_role import CalculatorRole


async def test_the_snapshot_catches_up_on_a_log_that_then_stays_quiet(log):
    async def suspended():
        return (await log.snapshot()).suspended

    await log.append(Define(parse({"id": "A", "interval": "24h", "units": {"BTC": 1}})))
    async with running(CalculatorRole(log).run()):
        await until(log.snapshot)
        await log.append(Suspend("A"))
        assert await until(suspended) == ["A"]
