"""The commands for operators' decisions. Each goes into the log with who and why, and needs no restart."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from engine.basics.errors import InputError
from tickdex.cli.file_options import read_files, reads_files
from tickdex.cli.help import command
from tickdex.cli.log_options import Service, finds_service, require_log, who_and_why, who_and_why_options
from tickdex.cli.output import say
from tickdex.cli.parameters import (
    PATH,
    PATH_AS_TEXT,
    RUNNING_INDEX_HELP,
    F,
    index_argument,
    index_id,
    option,
    parse_price,
    switch,
)
from tickdex.cli.questions import at_a_terminal, confirmed

if TYPE_CHECKING:
    from feeds.files import ReadOptions
    from tickdex.audit.decisions import Operation


def _decision_options(function: F) -> F:
    """Gives a command --why, --who and --effective, which it passes on to `_decide` as `terms`."""
    effective = option(
        "--effective",
        metavar="TIME",
        help="Apply the decision at this future time in UTC, such as 2030-03-11T15:00, instead of at once.",
    )
    return who_and_why_options(effective(function))


@command(examples={"Stop using Kraken's trades.": 'tickdex exclude kraken --why "Withdrawals are halted"'})
@click.argument("venue", help="Name the venue to leave out, for example kraken.")
@_decision_options
@finds_service
def exclude(venue: str, **terms: Any) -> None:
    """Leave a venue out of every price.

    The venue stays out until `tickdex restore`. Levels that are already published do not change; use
    `tickdex correct` for those.
    """
    from engine.entries.inputs import Exclude

    _decide(Exclude(venue), **terms)


@command(examples={"Use Kraken's trades again.": 'tickdex restore kraken --why "Withdrawals have resumed"'})
@click.argument("venue", help="Name the venue to count again, for example kraken.")
@_decision_options
@finds_service
def restore(venue: str, **terms: Any) -> None:
    """Count an excluded venue in the prices again."""
    from engine.entries.inputs import Restore

    _decide(Restore(venue), **terms)


@command(
    examples={
        "Price Bitcoin at 65,000.": 'tickdex override BTC 65000 --why "Committee price"',
        "Go back to the market's price.": 'tickdex override BTC end --why "The market has recovered"',
    }
)
@click.argument(
    "asset",
    help="Name the asset, such as BTC. If it is priced in several currencies, add one, as in BTC-EUR.",
)
@click.argument("price", help='Give the price to use, or the word "end" to end the override.')
@_decision_options
@switch("--yes", help="Do not ask for confirmation.")
@finds_service
def override(asset: str, price: str, yes: bool, **terms: Any) -> None:
    """Set an asset's price yourself, or end such an override.

    Values and closes use the price until the override is ended. At a terminal, the command asks for
    confirmation if the price is more than 5% from the market's.
    """
    from engine.entries.inputs import Override

    fixed = None if price == "end" else parse_price(price, ', or "end" to end the override')
    _decide(Override(asset, fixed), ask=not yes, **terms)


@command(examples={"Stop publishing BTC-USD.": 'tickdex suspend BTC-USD --why "The market is disrupted"'})
@index_argument(help=RUNNING_INDEX_HELP)
@_decision_options
@finds_service
def suspend(index: str, **terms: Any) -> None:
    """Stop publishing an index's values and closes for now.

    The index is still reviewed and rebalanced. Use `tickdex resume` to publish it again.
    """
    from engine.entries.inputs import Suspend

    _decide(Suspend(index_id(index)), **terms)


@command(examples={"Publish BTC-USD again.": 'tickdex resume BTC-USD --why "The market has recovered"'})
@index_argument(help=RUNNING_INDEX_HELP)
@_decision_options
@finds_service
def resume(index: str, **terms: Any) -> None:
    """Publish a suspended index again."""
    from engine.entries.inputs import Resume

    _decide(Resume(index_id(index)), **terms)


@command(
    examples={"End MY-INDEX after its next close.": 'tickdex terminate MY-INDEX --why "The fund has closed"'}
)
@index_argument(help=RUNNING_INDEX_HELP)
@_decision_options
@switch("--yes", help="Do not ask for confirmation.")
@finds_service
def terminate(index: str, yes: bool, **terms: Any) -> None:
    """End an index for good after its next close.

    This cannot be undone, so at a terminal the command asks for confirmation.
    """
    from engine.entries.inputs import Terminate

    _decide(Terminate(index_id(index)), ask=not yes, **terms)


@command(
    examples={
        "Add a shipped index.": 'tickdex define eth-usd --why "A client asked for it"',
        "Apply your changes to a definition file.": 'tickdex define my-index.toml --why "The cap is now 30%"',
    }
)
@index_argument()
@_decision_options
@option("--state", metavar="FILE", type=PATH, help="Start a new index from the state.json of its backtest.")
@option(
    "--adopt",
    metavar="FILE",
    type=PATH,
    help="Start a new index from the units and divisor in a composition file.",
)
@finds_service
@reads_files
def define(index: str, state: Path | None, adopt: Path | None, options: "ReadOptions", **terms: Any) -> None:
    """Add an index to the service, or change its definition."""
    from engine.entries.inputs import Define
    from tickdex.service.startup_inputs import read_startup_inputs

    starts = [state] if state else [], [adopt] if adopt else []
    given = read_startup_inputs([index], None, [], *starts, defaults=False, options=options)
    (definition,) = given.definitions
    _decide(Define(definition, given.states.get(definition.id)), **terms)


@command(
    examples={"Load a file of corporate actions.": 'tickdex load events.csv --why "A split was announced"'}
)
@click.argument(
    "files",
    metavar="FILE",
    nargs=-1,
    required=True,
    type=PATH_AS_TEXT,
    help="Give files of daily data, events, interest rates, exchange rates or lists.",
)
@who_and_why_options
@finds_service
@reads_files
def load(files: tuple[str, ...], why: str, who: str | None, service: Service, options: "ReadOptions") -> None:
    """Give the service daily data, events, rates or lists.

    Each row applies from its own date. To change levels that are already published, use `tickdex correct`.
    """
    from tickdex.audit import decisions

    who, why = who_and_why(who, why)
    reference, trades = read_files(files, options)
    if next(trades, None):
        raise InputError("These files hold trades. To add trades to the past, use tickdex correct.")
    if reference is None:
        raise InputError("These files have no rows, so there is nothing to load.")
    say(service.with_log(lambda log, _: decisions.load(require_log(log), reference, who, why)))


def _decide(
    decision: "Operation",
    *,
    who: str | None,
    why: str,
    effective: str | None,
    service: Service,
    ask: bool = False,
) -> None:
    """Puts a decision into the log. With `ask`, a user at a terminal must first confirm a risky one."""
    from engine.basics.times import parse_time, to_datetime
    from tickdex.audit.decisions import decide

    decision.who, decision.why = who_and_why(who, why)
    decision.effective = to_datetime(parse_time(effective)) if effective else None
    confirm = (lambda risk: confirmed(f"{risk} Go ahead?")) if ask and at_a_terminal() else None
    say(service.with_log(lambda log, _: decide(require_log(log), decision, confirm)))
