"""`tickdex init`."""

import re
from pathlib import Path

import click

from engine.basics.errors import InputError
from tickdex.cli.help import command
from tickdex.cli.output import say
from tickdex.cli.parameters import PATH

_TEMPLATE = Path(__file__).with_name("init_template.toml")
_TEMPLATE_ID = "MY-INDEX"
_LONGEST_ID = 64


@command(examples={"Start an index with the id MY-INDEX.": "tickdex init my-index.toml"})
@click.argument(
    "file", type=PATH, help="Name the file to write, such as my-index.toml. It must not exist yet."
)
def init(file: Path) -> None:
    """Write a commented index definition to start from.

    The definition holds the five largest crypto assets, and can be backtested as it stands. Its id is made
    from the name of the file. A JSON Schema is written beside it, so that your editor can complete and check
    the keys. No existing file is changed.
    """
    import shlex

    from tickdex.definitions import shipped
    from tickdex.definitions.schema import SCHEMA_FILE, schema_text

    schema, schema_file, index_id = schema_text(), file.parent / SCHEMA_FILE.name, _id_from(file.stem)
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name a file to write, such as {file / 'my-index.toml'}.")
    if file.name == schema_file.name:
        raise InputError(f"{file.name} is the name of the schema. Give a name such as my-index.toml.")
    if not _create(file, _TEMPLATE.read_text(encoding="utf-8").replace(_TEMPLATE_ID, index_id)):
        raise InputError(
            f"{file} exists already, and was not changed. Give another name, or delete it first."
        )
    say(f"Wrote {file}, which defines the index {index_id}.")
    if _create(schema_file, schema):
        say(f"Wrote {schema_file}, with which your editor can complete and check its keys.")
    elif not schema_file.is_file() or schema_file.read_bytes() != schema.encode():
        say(
            f"{schema_file} is not the schema of this version of Tickdex, and was not changed. "
            f"To replace it, run: tickdex schema > {shlex.quote(str(schema_file))}"
        )
    # Without "./", these names would be taken for a shipped definition or an option.
    name = f"./{file}" if str(file) in shipped() or str(file).startswith("-") else str(file)
    say("Next, backtest it on simulated data:\n")
    say(f"  tickdex backtest {shlex.quote(name)} --sample --out backtest")


def _id_from(stem: str) -> str:
    return "-".join(re.findall(r"[A-Z0-9]+", stem.upper()))[:_LONGEST_ID].rstrip("-") or _TEMPLATE_ID


def _create(path: Path, text: str) -> bool:
    """Writes a new file. Returns False, and changes nothing, if something of that name exists."""
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        return False
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Give another path.") from None
    return True
