"""`tickdex keys`."""

from collections.abc import Sequence
from pathlib import Path

import click

from engine.basics.errors import InputError
from tickdex.cli.help import Group, command
from tickdex.cli.log_options import SERVICE_SECTION, Service, directory_options
from tickdex.cli.output import print_table, say
from tickdex.cli.parameters import PATH, F, complete_index, index_id, option, switch


def _key_file_options(function: F) -> F:
    file = option(
        "--file",
        metavar="FILE",
        type=PATH,
        section=SERVICE_SECTION,
        help="Use this key file instead of the one in the data directory.",
    )
    return directory_options(file(function))


@command(
    examples={
        "Let a client read one index.": "tickdex keys add acme --read BTC-USD",
        "Let your own desk send trades.": "tickdex keys add desk --push otc",
    }
)
@click.argument("name", help="Say whose key it is. Decisions made with the key are recorded under this name.")
@option(
    "--read",
    metavar="INDEX",
    multiple=True,
    shell_complete=complete_index,
    help="Let the key read this index, or every index with '*'. Repeat the option for more indices.",
)
@option(
    "--push",
    metavar="VENUE",
    multiple=True,
    help="Let the key send trades under this venue name. Repeat the option for more venues.",
)
@switch("--admin", help="Let the key read every index, load data and make operators' decisions.")
@_key_file_options
def add(
    name: str,
    read: tuple[str, ...],
    push: tuple[str, ...],
    admin: bool,
    data_dir: Path | None,
    config: Path | None,
    file: Path | None,
) -> None:
    """Create an API key and print it.

    The key is shown only this once, because Tickdex stores only its hash.
    """
    from feeds.venues import VENUES
    from publishers.access import add_key

    indices, venues = [index_id(index) for index in _split_at_commas(read)], _split_at_commas(push)
    if taken := sorted(VENUES.keys() & venues):
        raise InputError(
            f"Pushed trades cannot use the name {taken[0]}, which is a built-in venue. "
            f"Use a name such as {taken[0]}-vendor."
        )
    path = file or _key_file(data_dir, config)
    print(add_key(path, name, read=indices, push=venues, admin=admin))
    say(f"Save this key now. It cannot be shown again, because {path} has only its hash.")


@command("list", examples={"See who has a key.": "tickdex keys list"})
@_key_file_options
def list_keys(data_dir: Path | None, config: Path | None, file: Path | None) -> None:
    """List the API keys and what each may do."""
    from publishers.access import load_keys

    path = file or _key_file(data_dir, config)
    if not (found := load_keys(path)):
        say(f"There are no keys in {path}.")
    print_table(
        ("name", "begins", "read", "push", "admin", "created", "revoked"),
        (
            (
                *(key.name, key.prefix, "*" if key.admin else " ".join(key.read), " ".join(key.push)),
                *("yes" if key.admin else "no", key.created, key.revoked),
            )
            for key in found
        ),
    )


@command(examples={"Revoke the key named acme.": "tickdex keys revoke acme"})
@click.argument("name", help="Give the name that the key was created with.")
@_key_file_options
def revoke(name: str, data_dir: Path | None, config: Path | None, file: Path | None) -> None:
    """Revoke an API key, and close the streams that use it."""
    from publishers.access import revoke_key

    revoke_key(file or _key_file(data_dir, config), name)
    say(f'The key "{name}" is revoked.')


keys = Group(
    "keys",
    help="Create, list and revoke API keys.\n\nA running service applies each change without a restart.",
    sections={"Commands": [add, list_keys, revoke]},
    examples={"Create a key that may read every index.": "tickdex keys add dashboard --read '*'"},
)


def _split_at_commas(values: Sequence[str]) -> list[str]:
    return [part.strip() for value in values for part in value.split(",") if part.strip()]


def _key_file(data_dir: Path | None, config: Path | None) -> Path:
    from publishers.access import keys_path
    from tickdex.service.directory import read_record
    from tickdex.settings import load_settings

    folder = Service(data_dir, None, config).folder()
    if config is None and (record := read_record(folder)) and record.config:
        config = Path(record.config)
    return keys_path(load_settings(config).access, folder)
