"""What the commands that work on a service's log share: finding the log, and who acts on it and why."""

import contextlib
import functools
import signal
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from engine.basics.errors import InputError
from tickdex.cli.parameters import FOLDER, F, config_option, option

if TYPE_CHECKING:
    from tickdex.archive.archive import Archive
    from tickdex.log import Log

T = TypeVar("T")
SERVICE_SECTION = "Options for finding the service"


class Service(NamedTuple):
    """Where the user says that the service is. Whatever is None is found from the data directory."""

    data_dir: Path | None
    redis: str | None
    config: Path | None

    def folder(self) -> Path:
        from tickdex.service.directory import default_directory
        from tickdex.settings import load_settings

        return self.data_dir or default_directory(namespace=load_settings(self.config).redis.namespace)

    def with_log(self, work: Callable[["Log | None", "Archive"], Awaitable[T]]) -> T:
        """Runs `work` on the service's log, which is None if there is only an archive."""
        import asyncio

        from tickdex.archive.archive import Archive
        from tickdex.service.attach import attach

        folder = self.folder()

        async def attached() -> T:
            async with attach(folder, self.redis, self.config) as (log, settings):
                return await work(log, Archive.open(settings.archive, folder))

        # With a handler that is not the default, asyncio lets Ctrl-C interrupt a calculation or a question.
        signal.signal(signal.SIGINT, lambda number, frame: signal.default_int_handler(number, frame))
        with reading_archive():
            return asyncio.run(attached())


def directory_options(command: F) -> F:
    """Gives a command --data-dir and --config."""
    command = config_option(
        "Use this settings file instead of the one that serve was started with.", section=SERVICE_SECTION
    )(command)
    return option(
        "--data-dir",
        metavar="DIR",
        type=FOLDER,
        section=SERVICE_SECTION,
        help="Use the service with this data directory. The default is tickdex-data/live, "
        "or tickdex-data/simulated if only that exists.",
    )(command)


def finds_service(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command --data-dir, --config and --redis, and passes them to it as `service`."""

    @directory_options
    @option(
        "--redis",
        metavar="URL",
        section=SERVICE_SECTION,
        help="Use this Redis server instead of the one that the data directory names.",
    )
    @functools.wraps(command)
    def run(data_dir: Path | None, redis: str | None, config: Path | None, **arguments: Any) -> None:
        command(**arguments, service=Service(data_dir, redis, config))

    return run


def who_and_why_options(command: F) -> F:
    command = option("--who", metavar="NAME", help="Say who decided. The default is your login name.")(
        command
    )
    return option(
        "--why",
        metavar="TEXT",
        required=True,
        help="Give the reason, which is recorded in the log and sent to subscribers.",
    )(command)


def who_and_why(who: str | None, why: str) -> tuple[str, str]:
    import getpass

    if who is None:
        with contextlib.suppress(OSError, KeyError):
            who = getpass.getuser()
    if not who or not who.strip() or not why.strip():
        raise InputError("A decision goes on record with a name and a reason. Give --who and --why.")
    return who.strip(), why.strip()


def require_log(log: "Log | None") -> "Log":
    if log is None:
        raise InputError(
            "There is no log there. Start tickdex serve first, and pass its --data-dir or --redis."
        )
    return log


@contextlib.contextmanager
def reading_archive() -> Iterator[None]:
    """Reports a failure to read the archive as bad input."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"The archive cannot be read: {error}") from None
