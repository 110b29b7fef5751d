"""Calculates and archives the older part of simulated history, and only then makes up its last minutes.

Otherwise the seconds that a month takes to calculate would be a gap between the past and the live feeds.
And with a checkpoint so near the present, a chart or an explanation need not calculate the month again.
"""

import asyncio
import logging

from engine.basics.times import MILLISECOND
from tickdex.archive.archiver import Archiver
from tickdex.log import Log
from tickdex.service.calculator_role import CalculatorRole
from tickdex.service.log_setup import StartupInputs

logger = logging.getLogger(__name__)


async def finish_history(log: Log, archiver: Archiver, given: StartupInputs, older_end: int) -> int:
    """Returns the log time at which the history ends. No role may be running yet."""
    try:
        await CalculatorRole(log, history_end=older_end).catch_up()
        await archiver.flush()
        entries = await asyncio.to_thread(lambda: list(given.recent_history(older_end)))
        stream = log.namespace.keys["inputs"]
        await log.namespace.primary.pipeline(
            *(
                ("XADD", stream, f"{time // MILLISECOND}-*", "by", "history", "data", data)
                for time, data in entries
            )
        )
    except ConnectionError as error:  # Redis refuses past times once a command has logged something.
        logger.warning("The last minutes of simulated history are missing: %s", error)
        return older_end
    return entries[-1].time if entries else older_end
