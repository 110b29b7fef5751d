"""The settings file that `--config` names. It has one TOML table for each part of the service."""

import tomllib
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct, field, to_builtins
from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.definition.errors import convert
from feeds.live.settings import FeedSettings
from feeds.providers.settings import ProviderSettings
from publishers.access import AccessSettings
from publishers.files.settings import CloseFileSettings
from publishers.fix.settings import FixSettings
from publishers.http.settings import HttpSettings
from publishers.webhooks import WebhookSettings
from tickdex.archive.settings import ArchiveSettings
from tickdex.log.settings import RedisSettings


class SpoolSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # A process may hold this much input while it cannot reach Redis.
    megabytes: Annotated[int, Meta(ge=1)] = 1024


class CalculatorSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # If this is set, a log that an earlier release started stays on that release's calculation.
    hold_upgrade: bool = False


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    redis: RedisSettings = field(default_factory=RedisSettings)
    spool: SpoolSettings = field(default_factory=SpoolSettings)
    calculator: CalculatorSettings = field(default_factory=CalculatorSettings)
    archive: ArchiveSettings = field(default_factory=ArchiveSettings)
    feeds: FeedSettings = field(default_factory=FeedSettings)
    providers: ProviderSettings = field(default_factory=ProviderSettings)
    http: HttpSettings = field(default_factory=HttpSettings)
    access: AccessSettings = field(default_factory=AccessSettings)
    fix: FixSettings | None = None
    webhooks: tuple[WebhookSettings, ...] = ()
    close_files: CloseFileSettings = field(default_factory=CloseFileSettings)

    def __post_init__(self) -> None:
        if len({webhook.name for webhook in self.webhooks}) < len(self.webhooks):
            raise ValueError("two webhooks have the same name; give each its own")


def load_settings(path: Path | None) -> Settings:
    if path is None:
        return Settings()
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check --config.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}.") from None
    return convert(table, Settings, str(path))


def with_options(settings: Settings, table: str, **options: object) -> Settings:
    """Returns the settings with the given command-line options in `table`, checked like keys of the file."""
    old = getattr(settings, table)
    given = {name: value for name, value in options.items() if value is not None}
    return replace(settings, **{table: convert(to_builtins(old) | given, type(old), "The command line")})
