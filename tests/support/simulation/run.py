"""One seeded run: a virtual minute of faults, a calm in which to recover, and the checks."""

import asyncio
import contextlib
import functools
import gc
import hashlib
import json
import logging
import random
import signal
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from unittest import mock

from engine.basics.times import SECOND
from engine.entries.inputs import Coverage
from engine.messages.outputs import Close, encode
from feeds.live import Feeds
from tests.support.simulation import checks
from tests.support.simulation.cluster import ARCHIVE, CLOSES, REDIS, Cluster
from tests.support.simulation.faults import Faults
from tests.support.simulation.market import START, ModelFeed
from tests.support.simulation.network import VirtualConnection, VirtualRedis
from tests.support.simulation.scheduler import CURRENT, VirtualLoop
from tickdex.archive.archive import Archive
from tickdex.archive.input_tables import Trades
from tickdex.audit.record import readable_input
from tickdex.audit.verify import Evidence, verify
from tickdex.log import Log
from tickdex.log.connection import Primary
from tickdex.log.creation import create_log
from tickdex.log.writer import Writer
from tickdex.service import calculator_role, compiling
from tickdex.service.source import LogSource

FIRST_FAULT, LAST_FAULT, RECOVERY = 6, CLOSES[-1] + 3, 14  # Seconds.
_undisturbed = {}


@functools.cache
def _compile_once(calculation):
    compiling.compile_loops(calculation)
    gc.freeze()


@dataclass
class Run:
    """What happened. Times are seconds from the start. `story` has the faults and the processes' logs."""

    seed: int
    findings: list = field(default_factory=list)
    story: list = field(default_factory=list)
    struck: Counter = field(default_factory=Counter)
    published: list = field(default_factory=list)

    @property
    def digest(self):
        return hashlib.sha256(b"".join(map(encode, self.published))).hexdigest()[:12]


def _noted_writer(*args):
    CURRENT.get().writer = writer = Writer(*args)
    return writer


def simulate(server, seed, *, edit=None, kinds=None):
    """`edit` rewrites the Lua scripts, and `kinds` chooses among the faults. The seed decides all else."""
    if not _undisturbed:
        calm = _simulate(server, 0, None, kinds=())
        assert not calm.findings, calm.findings
        _undisturbed.update(calm.undisturbed)
    return _simulate(server, seed, edit, kinds)


def _simulate(server, seed, edit, kinds):
    run, loop, redis = Run(seed), VirtualLoop(), VirtualRedis(server, edit)
    loop.set_exception_handler(lambda _, context: run.findings.append(f"The loop reports {context}."))
    with (
        tempfile.TemporaryDirectory(prefix="tickdex-simulation-") as folder,
        contextlib.closing(redis),
        _logging_to(run, loop),
        loop.as_the_system(seed),
        mock.patch.object(Primary, "_connect", lambda *_, **__: VirtualConnection(redis)),
        mock.patch("tickdex.log.connection._pack", list),
        mock.patch.object(Feeds, "_new_feed", lambda feeds, venue: ModelFeed(feeds, venue)),
        mock.patch.object(calculator_role, "compile_loops", _compile_once),
        mock.patch("tickdex.service.process.Writer", _noted_writer),
        mock.patch.object(calculator_role, "gc"),
    ):
        try:
            life = _live_through(run, Path(folder), redis, kinds)
            loop.run_until_complete(asyncio.wait_for(life, 4 * LAST_FAULT))
        except TimeoutError:
            run.findings.append("The run does not end.")
        finally:
            redis.down = True
            loop.abandon()
    return run


async def _live_through(run, folder, redis, kinds):
    chance, loop = random.Random(run.seed), asyncio.get_running_loop()
    disturbed = kinds != ()
    # These take turns, so that any four seeds in a row have both.
    once = {1: ["upgrade"], 3: ["lost_everything"]}.get(run.seed % 4, [])
    if "upgrade" in once:
        await create_log(await Log.open(REDIS), simulated=False, calculation=1)
    cluster = Cluster(folder, run.seed, feeds=chance.choice((1, 2)), hold_upgrade="upgrade" in once)
    supervisors = [asyncio.create_task(cluster.supervise(node)) for node in cluster.nodes]
    faults = Faults(cluster, redis, chance)
    run.story = faults.history
    await asyncio.sleep(FIRST_FAULT)
    await (faults.run(LAST_FAULT, once, kinds) if disturbed else asyncio.sleep(LAST_FAULT - FIRST_FAULT))
    run.calm = loop.time()
    await asyncio.sleep(RECOVERY)
    # A dead process's last word stands for 10 s, and for longer if Redis's clock was ahead at the time.
    while cluster.probes[-1][2] and loop.time() < run.calm + 2 * RECOVERY:
        await asyncio.sleep(1)
    run.probes = list(cluster.probes)

    for task in supervisors:
        task.cancel()
    for role in ("feeds", "calculator", "archiver", "publisher"):
        for node in cluster.of(role):
            node.service.interrupt(signal.SIGTERM)
        await asyncio.sleep(2)
    run.findings += [f"{node.name} did not stop." for node in cluster.nodes if not node.process.dead]
    run.findings += cluster.failures
    run.struck, run.outages, run.seen = faults.struck, faults.outages, cluster.seen
    run.requests = redis.requests
    run.commits, run.deposed_commits = redis.commits, redis.deposed_commits
    files = [json.loads(path.read_text()) for path in folder.glob("closes/CLOSING-*/*/r0/close.json")]
    run.close_files = {file["index"]: file["level"] for file in files}
    run.lost_everything = "lost_everything" in once
    try:
        await asyncio.wait_for(
            _read_the_record(run, await Log.open(REDIS), Archive.open(ARCHIVE, folder)), 30
        )
    except Exception as error:
        run.findings.append(f"The record cannot be read: {error!r}")
        return
    closes = {item.index: float(item.level) for item in run.published if isinstance(item, Close)}
    run.undisturbed = _undisturbed if disturbed else closes
    for check in checks.CHECKS:
        run.findings += [f"{check.__name__}: {text}" for text in islice(check(run), 3)]


async def _read_the_record(run, log, archive):
    last = (await log.progress()).seq
    async with contextlib.aclosing(LogSource(log, archive).follow(0, archived=True)) as pages:
        async for messages in pages:
            run.published += messages
            if messages[-1].seq >= last:
                break
    evidence = await Evidence.gather(log, archive)
    run.verified, record = verify(evidence), evidence.record
    steps = [step for number in range(1, record.count + 1) for step in record.span(number).steps()]
    run.trades = [
        (time, logged)
        for step in steps
        if isinstance(step, Trades)
        for time, logged in zip(step.batch.time.tolist(), step.received.tolist(), strict=True)
    ]
    # Until a feed has vouched for the log, which none does before the upgrade, only `stale_after` applies.
    others = (step for step in steps if not isinstance(step, Trades))
    first = next(step for step in others if isinstance(readable_input(step), Coverage))
    run.vouched_from = (first.time - START) / SECOND


@contextlib.contextmanager
def _logging_to(run, loop):
    """A traceback in a process's log is a finding, although the job that failed starts again."""

    def handle(logger, record):
        if (process := CURRENT.get()) and not process.dead:
            run.story.append((loop.time(), f"    {process.machine.name}: {record.getMessage()}"))
            if record.exc_info:
                run.findings.append(f"{process.machine.name}: {logging.Formatter().format(record)}")

    with mock.patch.object(logging.Logger, "handle", handle):
        yield
