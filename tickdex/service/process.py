"""One `serve` process: starts its roles, and stops them in the order that loses nothing.

Trades stop first, then the calculator checkpoints, the archiver seals, publishers close, and Redis goes last.
"""

import asyncio
import contextlib
import gc
import logging
import signal
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import to_micros
from publishers.access import Access
from publishers.source import Connection
from tickdex.archive.archive import Archive
from tickdex.archive.archiver import Archiver
from tickdex.log import Lease, Log, RefusedError
from tickdex.log.embedded import EmbeddedServer
from tickdex.log.outage import Outage
from tickdex.log.settings import Url
from tickdex.log.writer import Writer
from tickdex.service import directory
from tickdex.service.attach import connect
from tickdex.service.heartbeat import BEAT, Heartbeat
from tickdex.service.jobs import Job, cancel, keep_running, while_leading
from tickdex.service.log_setup import (
    StartupInputs,
    create_or_restore_log,
    log_after_upgrade,
    log_startup_inputs,
)
from tickdex.service.source import LogSource
from tickdex.service.upgrade import Upgrader
from tickdex.settings import Settings

if TYPE_CHECKING:
    from feeds.simulated.switch import Switch

logger = logging.getLogger(__name__)

T = TypeVar("T")

ROLES = ("feeds", "calculator", "publisher", "archiver")
_LAST_WORK = 20  # Seconds for each role's last step; whatever is cut short, the next start does.


@dataclass(frozen=True)
class Plan:
    """What one process is to run. `seed` is that of the simulated market, or None for the real one."""

    settings: Settings
    config: Path | None
    data_dir: Path
    roles: tuple[str, ...]
    seed: int | None
    inputs: StartupInputs

    @property
    def simulated(self) -> bool:
        return self.seed is not None


async def serve(plan: Plan, started: Callable[[str, list[str]], None]) -> None:
    """Runs until a signal or a fatal error. `started` gets the address and the ids of the indices."""
    gc.set_threshold(20_000)  # A batch of trades is many short-lived objects, none of them in a cycle.
    process = Process(plan)
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # As under nohup.
    for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
        asyncio.get_running_loop().add_signal_handler(number, process.interrupt, number)
    await process.run(started)


class Process:
    """Starts the roles of a plan, watches them, and stops them in reverse order."""

    log: Log
    archive: Archive

    def __init__(self, plan: Plan) -> None:
        self._plan, self._settings = plan, plan.settings
        self._stack = contextlib.AsyncExitStack()
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._history_end = 0
        self._starting = Outage(logger, "Waiting to start", "Starting.")
        self._redis = Outage(logger, "Waiting for the log", "Redis is back.")
        self._address: asyncio.Future[str] | None = None
        self._problem_sources: list[Callable[[], str | None]] = [lambda: self._starting.problem]
        self._connections: Callable[[], list[Connection]] = list
        self._switch: Switch | None = None
        if plan.simulated and "feeds" in plan.roles:  # The simulated exchanges run beside the feeds.
            from feeds.simulated import switch

            self._switch = switch.Switch()

    async def run(self, started: Callable[[str, list[str]], None]) -> None:
        async with self._stack:
            starting = asyncio.create_task(self._start(started))
            starting.add_done_callback(self._watch)
            try:
                await self._ended
            finally:
                await cancel(starting)

    def interrupt(self, number: int) -> None:
        if not self._ended.done():
            logger.info("Stopping.")
            self._ended.set_result(None)
        elif number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)  # A third Ctrl-C ends it at once, as safely as a crash.

    async def _start(self, started: Callable[[str, list[str]], None]) -> None:
        plan = self._plan
        access = Access(self._settings.access, plan.data_dir, self._settings.http.host)
        # Made first, so that a mistake in their settings is found before anything has started.
        deliver = self._delivery() if "publisher" in plan.roles else None
        await self._open_log(access)
        if "calculator" in plan.roles:
            await self._create_log()
        address = await self._listen(access)
        if not self.log.exists:
            logger.info("Waiting for a calculator to start the log.")
        while not self.log.exists:
            await asyncio.sleep(0.1)
            await self._retry(self.log.identify)
        self.log.expect(plan.simulated)
        indices, deferred = await self._retry(lambda: log_startup_inputs(self.log, plan.inputs))
        if deferred:
            self._spawn(keep_running("deferred inputs", partial(log_after_upgrade, self.log, deferred)))

        if deliver:
            await deliver()
        if "archiver" in plan.roles:
            self._archive()
        if "calculator" in plan.roles:
            self._calculate()
        if "feeds" in plan.roles:
            await self._feed()
            await self._fetch()
        heartbeat = Heartbeat(self.log)
        self._on_stop(heartbeat.leave)
        self._spawn(self._beat(heartbeat))
        if self._history_end:
            await self._wait_for_history()
        started(address, indices)

    async def _create_log(self) -> None:
        plan, log = self._plan, self.log
        alone = plan.roles == ROLES and not self._settings.redis.url  # No other process writes to the log.
        self._history_end = await self._retry(
            lambda: create_or_restore_log(log, self.archive, plan.simulated, plan.inputs, in_stages=alone)
        )
        if self._history_end and alone:
            from tickdex.service.history_in_stages import finish_history

            self._history_end = await finish_history(log, self._archiver(), plan.inputs, self._history_end)

    async def _wait_for_history(self) -> None:
        """Waits until simulated history is calculated, so that the dashboard does not open on half of it."""
        while not (seen := await self._retry(self.log.snapshot)) or to_micros(seen.time) < self._history_end:
            await asyncio.sleep(0.1)

    async def _open_log(self, access: Access) -> None:
        plan, redis = self._plan, self._settings.redis
        shown = Url.parse(redis.url).shown if redis.url else None
        config = str(plan.config.resolve()) if plan.config else None
        self.archive = Archive.open(self._settings.archive, plan.data_dir)
        store = str(self.archive.store) if self._settings.archive.url else None
        record = directory.ServiceRecord(
            directory.FORMAT, plan.simulated, redis.namespace, shown, config, store
        )
        self._stack.enter_context(directory.locked(plan.data_dir, shared=bool(shown) and plan.roles != ROLES))
        directory.check_record(plan.data_dir, record)
        server = None if redis.url else EmbeddedServer(plan.data_dir / "valkey")
        self.log = Log(replace(redis, url=server.url) if server else redis)
        self.log.simulated = plan.simulated
        self._problem_sources.append(lambda: self.log.clock.problem)
        if server:
            await self._run_embedded(server, access)
        self._stack.push_async_callback(self.log.close)
        await connect(self.log)
        self.log.expect(plan.simulated)
        directory.write_record(plan.data_dir, record)
        self._warn_of_settings()

    def _warn_of_settings(self) -> None:
        for warning in self.log.namespace.warnings:
            logger.warning("%s", warning)

    async def _run_embedded(self, server: EmbeddedServer, access: Access) -> None:
        self._problem_sources.append(lambda: server.problem)
        if not await server.has_room():
            await self._listen(access)  # So that `/readyz` says why nothing else starts.
            await server.wait_for_room()
        self._stack.push_async_callback(server.stop)
        await server.start()
        self._spawn(server.supervise())

    async def _listen(self, access: Access) -> str:
        from publishers.http.server import serve_http, serve_probes

        if self._address is None:
            self._address = asyncio.get_running_loop().create_future()
            publishes = "publisher" in self._plan.roles
            listen = partial(serve_http, switch=self._switch) if publishes else serve_probes
            source = LogSource(self.log, self.archive, problems=self._unshared_problems)
            self._spawn(listen(source, self._settings.http, access, self._address.set_result))
        return await asyncio.shield(self._address)

    def _problems(self) -> list[str]:
        return [problem for source in self._problem_sources if (problem := source())]

    def _unshared_problems(self) -> list[str]:
        """Returns the problems, including the one that a heartbeat cannot report: that Redis is away."""
        return [*self._problems(), *filter(None, [self._redis.problem])]

    def _delivery(self) -> Job:
        from publishers.files.capture import Capture, captures
        from publishers.webhooks import Webhook

        settings, folder = self._settings, self._plan.data_dir
        pushers: list[Webhook | Capture] = [
            *map(Webhook, settings.webhooks),
            *captures(settings.close_files, folder),
        ]
        access = Access(settings.access, folder, settings.fix.host) if settings.fix else None

        async def deliver() -> None:
            if settings.fix and access:
                from publishers.fix.acceptor import serve_fix

                port: asyncio.Future[int] = asyncio.get_running_loop().create_future()
                self._spawn(
                    serve_fix(LogSource(self.log, self.archive), settings.fix, access, port.set_result)
                )
                logger.info("FIX is on %s port %d.", settings.fix.host, await asyncio.shield(port))
            for pusher in pushers:
                lease = self.log.lease(pusher.name)
                self._run_under_lease(lease, partial(pusher.run, LogSource(self.log, self.archive, lease)))

        return deliver

    def _archive(self) -> None:
        lease, archiver = self.log.lease("archiver"), self._archiver

        async def flush() -> None:
            if lease.token and await lease.hold(_LAST_WORK):
                await archiver().flush()

        self._run_under_lease(lease, lambda: archiver().run(), flush)

    def _archiver(self) -> Archiver:
        return Archiver(self.log, self.archive, self._settings.archive)

    def _calculate(self) -> None:
        from tickdex.service.calculator_role import CalculatorRole

        async def rebuild() -> None:
            with contextlib.suppress(ConnectionError):
                await self.log.namespace.inspect()  # Its settings may be why the log is gone.
                self._warn_of_settings()
                await create_or_restore_log(self.log, self.archive, self._plan.simulated, self._plan.inputs)
                await log_startup_inputs(self.log, self._plan.inputs)

        upgrader = Upgrader(self.log, held=self._settings.calculator.hold_upgrade)
        role = CalculatorRole(self.log, rebuild, upgrader, self._history_end)
        self._problem_sources.append(lambda: role.problem)
        self._on_stop(role.stop)
        self._spawn(role.run())

    async def _feed(self) -> None:
        from tickdex.service.feeds_role import FeedsRole

        settings = self._settings.feeds
        if self._plan.seed is not None:
            from feeds.simulated.server import OCCASIONAL_FAULTS, Simulator

            assert self._switch
            simulator = await self._stack.enter_async_context(Simulator(self._plan.seed, OCCASIONAL_FAULTS))
            self._switch.exchanges, settings = simulator.exchanges, simulator.settings()
            use = [name for name in self._settings.feeds.use if name in settings.names()]
            settings = replace(settings, use=tuple(use or settings.names()))
        writer = Writer(self.log, self._plan.data_dir / "spool", self._settings.spool.megabytes << 20)
        role = FeedsRole(self.log, settings, writer, self._history_end)
        self._problem_sources.append(lambda: writer.problem)
        self._connections = role.connections
        self._on_stop(writer.close)
        self._spawn(writer.run())
        self._spawn(keep_running("feeds", role.run))

    async def _fetch(self) -> None:
        from tickdex.service.fetching import keep_fetching

        settings = self._settings.providers
        if self._plan.seed is not None:
            from feeds.simulated.providers import providers

            settings = replace(
                await self._stack.enter_async_context(providers(self._plan.seed)), use=settings.use
            )
        self._run_under_lease(self.log.lease("providers"), lambda: keep_fetching(self.log, settings))

    async def _beat(self, heartbeat: Heartbeat) -> None:
        clocks = Outage(logger, "The clocks disagree", "The clocks agree again.")
        while True:
            try:
                await self.log.namespace.primary.follow_sentinel()
                await heartbeat.show(self._connections(), self._problems())
                self._redis.end()
            except ConnectionError as error:
                self._redis.note(error)
            if problem := self.log.clock.problem:
                clocks.note(problem)
            else:
                clocks.end()
            await asyncio.sleep(BEAT)

    async def _retry(self, step: Callable[[], Awaitable[T]]) -> T:
        """Runs a step of the start until Redis lets it succeed."""
        while True:
            try:
                result = await step()
            except RefusedError as error:
                raise InputError(f"{error}.") from None
            except ConnectionError as error:
                self._starting.note(error)
                await asyncio.sleep(0.5)
            else:
                self._starting.end()
                return result

    def _run_under_lease(self, lease: Lease, job: Job, last: Job | None = None) -> None:
        """Runs a job that only one process may do; `last` is its final step."""
        self._on_stop(lease.release)
        if last:
            self._on_stop(last)
        self._spawn(while_leading(lease, job))

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        task.add_done_callback(self._watch)
        self._stack.push_async_callback(cancel, task)

    def _watch(self, task: asyncio.Task[None]) -> None:
        error = None if task.cancelled() else task.exception()
        while isinstance(error, ExceptionGroup) and len(error.exceptions) == 1:
            error = error.exceptions[0]
        if error and not self._ended.done():
            self._ended.set_exception(error)

    def _on_stop(self, step: Job) -> None:
        async def attempt() -> None:
            with contextlib.suppress(ConnectionError, TimeoutError):
                await asyncio.wait_for(step(), _LAST_WORK)

        self._stack.push_async_callback(attempt)
