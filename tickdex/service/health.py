"""The health of the whole service, as `/readyz` and `/v1/status` give it."""

import time
from collections.abc import Sequence

from engine.basics.times import MILLISECOND, SECOND, format_time, to_datetime
from engine.entries.inputs import NEWEST_CALCULATION
from publishers.source import Connection, Health
from tickdex.archive.archiver import ArchiveStatus, archive_health
from tickdex.log import FullError, Log, Position, Progress, RemovedError, TroubleError, scripts
from tickdex.log.clock import TOLERANCE
from tickdex.log.removals import removed_keys
from tickdex.service.heartbeat import HELD_BACK, SILENT, running_processes

_MAX_LAG = 10
_BEST_FIRST = ("live", "connecting", "down")


async def service_health(log: Log, own_problems: Sequence[str] = ()) -> Health:
    """Returns the service's health. `own_problems` are added directly, since Redis may be down."""
    try:
        health = await _health(log)
    except ConnectionError as error:
        # Readers of this may be strangers, so the address stays in the process's own log.
        problem = f"{error}." if isinstance(error, TroubleError) else "The log is not available."
        health = Health(to_datetime(time.time_ns() // 1000), [problem], None, None, [])
    health.problems = _each_cause_once([*health.problems, *own_problems])
    return health


def _each_cause_once(problems: list[str]) -> list[str]:
    """Keeps one report of each trouble with Redis, preferring the one which says that values are held."""
    by_cause: dict[str, str] = {}
    for problem in problems:
        cause = problem[max(0, problem.find(": Redis ")) :].removeprefix(": ")
        if cause not in by_cause or problem.startswith(HELD_BACK):
            by_cause[cause] = problem
    return list(by_cause.values())


async def _health(log: Log) -> Health:
    keys, progress = log.namespace.keys, await log.progress()
    waiting, lease_end = await log.namespace.primary.pipeline(
        ("XRANGE", keys["inputs"], f"({progress.position}", "+", "COUNT", 1),
        ("HGET", keys["leases"], "calculator:until"),
    )
    processes = await running_processes(log)
    lag = max(0, progress.now - Position.parse(waiting[0][0]).time) / SECOND if waiting else 0.0
    archive_lag, archive_problem = await archive_health(log)
    connections = _best_of_each_venue([item for process in processes for item in process.connections])

    problems = await _problems_of_redis(log, progress)
    problems += [problem for process in processes for problem in process.problems]
    if progress.redis_time - int(lease_end or 0) * MILLISECOND > SILENT:
        if not any(problem.startswith(HELD_BACK) for problem in problems):
            problems.append("No calculator is running.")
    elif lag > _MAX_LAG:
        problems.append(f"The calculator is {lag:.0f} s behind.")
    if connections and not any(item.state == "live" for item in connections):
        problems.append("No venue is connected.")
    if archive_problem:
        reason = (await ArchiveStatus.of(log)).reason
        problems.append(f"The archive cannot be written{f': {reason}' if reason else ''}.")
    oldest = min((process.calculation for process in processes), default=NEWEST_CALCULATION)
    if oldest < NEWEST_CALCULATION and (snapshot := await log.snapshot()) and oldest < snapshot.calculation:
        problems.append(
            "A process of an older release is running on the upgraded log. Stop it, and upgrade it."
        )
    return Health(to_datetime(progress.now), problems, lag, archive_lag, connections)


async def _problems_of_redis(log: Log, progress: Progress) -> list[str]:
    problems = []
    if progress.full:
        problems.append(f"{FullError()}.")
    try:
        await log.namespace.run(scripts.TAKES_ENTRIES)  # No feed or calculator may be there to find out.
    except TroubleError as error:
        problems.append(f"{error}.")
    if removed := await removed_keys(log.namespace):
        problems.append(f"{RemovedError(log.namespace, removed)}.")
    if progress.position.time > progress.now + TOLERANCE:
        problems.append(
            f"The log's time is ahead of the clock, which has stepped back. No value can be published until "
            f"{format_time(progress.position.time // SECOND * SECOND)}."
        )
    return problems


def _best_of_each_venue(connections: list[Connection]) -> list[Connection]:
    """Keeps each venue's best connection, since with redundant feeds one working connection is enough."""
    best: dict[str, Connection] = {}
    for item in sorted(
        connections, key=lambda item: (item.venue, _BEST_FIRST.index(item.state), -item.trades)
    ):
        best.setdefault(item.venue, item)
    return list(best.values())
