"""`tickdex completion`."""

import click

from tickdex.cli.help import command


@command(
    examples={
        "For bash, add this line to ~/.bashrc.": 'eval "$(tickdex completion bash)"',
        "For zsh, add this line to ~/.zshrc, after compinit.": 'eval "$(tickdex completion zsh)"',
        "For fish, add this line to ~/.config/fish/config.fish.": "tickdex completion fish | source",
    }
)
@click.argument(
    "shell",
    metavar="SHELL",
    type=click.Choice(["bash", "zsh", "fish"]),
    help="Name your shell, which is bash, zsh or fish.",
)
@click.pass_context
def completion(ctx: click.Context, shell: str) -> None:
    """Print the script that makes Tab complete tickdex commands.

    Tab then completes commands, options, the names of shipped definitions, and files. The command changes
    none of your files. Bash must be version 4.4 or newer.
    """
    from click.shell_completion import shell_complete

    shell_complete(ctx.find_root().command, {}, "tickdex", "_TICKDEX_COMPLETE", f"{shell}_source")
