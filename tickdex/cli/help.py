"""Click commands whose help has titled sections, shows no types or ranges, and ends with examples."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

_WIDEST_TERM = 24  # A longer option gets a line of its own, so that the descriptions keep their room.
# Click breaks lines at hyphens, which would split BTC-USD or --data-dir. This stands in for them meanwhile.
_HYPHEN = "\N{NON-BREAKING HYPHEN}"


class Option(click.Option):
    """An option that the help lists under the heading `section`."""

    def __init__(self, *args: Any, section: str = "Options", **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.section = section


class Command(click.Command):
    """A command with `examples`, which map a sentence to the shell command that it describes."""

    def __init__(self, *args: Any, examples: Mapping[str, str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.examples = examples

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        """Names the required options in the usage line, so that their descriptions need no mark."""
        arguments = [each for each in self.params if isinstance(each, click.Argument)]
        required = [each for each in self.params if each.required and each not in arguments]
        return [*map(_term, (*arguments, *required)), "[OPTIONS]"]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            error.ctx = error.ctx or ctx  # Click's parser does not always say which command was misused.
            raise

    def get_help_option(self, ctx: click.Context) -> click.Option | None:
        if option := super().get_help_option(ctx):
            option.help = "Show this help and exit."
        return option

    def get_help(self, ctx: click.Context) -> str:
        return super().get_help(ctx).replace(_HYPHEN, "-")

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(inspect.cleandoc(self.help or "").replace("-", _HYPHEN))
        for heading, rows in self.help_sections(ctx).items():
            with formatter.section(click.style(heading, bold=True)):
                formatter.write_dl([(term, text.replace("-", _HYPHEN)) for term, text in rows], _WIDEST_TERM)
        with formatter.section(click.style("Examples" if len(self.examples) > 1 else "Example", bold=True)):
            for sentence, line in self.examples.items():
                formatter.write(f"  {click.style(f'# {sentence}', dim=True)}\n  {line}\n")

    def help_sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Returns the rows under each heading of the help."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for each in self.get_params(ctx):
            heading = "Arguments" if isinstance(each, click.Argument) else getattr(each, "section", "Options")
            sections.setdefault(heading, []).append((_term(each).strip("[]"), each.help or ""))
        return sections


class Group(Command, click.Group):
    """A command with subcommands, which the help lists under the headings of `sections`."""

    def __init__(self, name: str, *, sections: Mapping[str, Sequence[click.Command]], **kwargs: Any) -> None:
        commands = [each for listed in sections.values() for each in listed]
        super().__init__(name, commands=commands, **kwargs)
        self.sections = sections

    def collect_usage_pieces(self, ctx: click.Context) -> list[str]:
        return ["COMMAND", "[ARGUMENTS]", "[OPTIONS]"]

    def help_sections(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        width = max(map(len, self.commands))
        listed = {
            heading: [(f"{each.name:{width}}", (each.help or "").partition("\n")[0]) for each in commands]
            for heading, commands in self.sections.items()
        }
        return listed | super().help_sections(ctx)


def command(
    name: str | None = None, *, examples: Mapping[str, str]
) -> Callable[[Callable[..., None]], Command]:
    """Makes a command of a function. The first line of its docstring stands in the list of commands."""
    return click.command(name, cls=Command, examples=examples)


def usage_error_text(error: click.UsageError) -> str:
    """Returns what is wrong with a command line, and where to read more."""
    text = error.format_message()
    if isinstance(error, click.MissingParameter) and error.param:
        text = f"{_term(error.param)} is missing.\n  {_term(error.param)}  {error.param.help}"
    path = error.ctx.command_path if error.ctx else "tickdex"
    return f"{text}\nRun `{path} --help` for the options and examples."


def _term(parameter: click.Parameter) -> str:
    """Returns a parameter as it is typed, such as `--out DIR` or `[FILE...]`."""
    if isinstance(parameter, click.Argument):
        name = f"{parameter.human_readable_name}{'...' if parameter.nargs == -1 else ''}"
        return name if parameter.required else f"[{name}]"
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return f"{flags} {parameter.metavar}" if parameter.metavar else flags
