"""`tickdex check`."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from tickdex.cli.help import command
from tickdex.cli.output import print_json, print_table, say
from tickdex.cli.parameters import index_argument, switch

if TYPE_CHECKING:
    from engine.definition import Definition


@command(
    examples={
        "Check your own definition.": "tickdex check my-index.toml",
        "List the definitions that ship with Tickdex.": "tickdex check",
    }
)
@index_argument(required=False)
@switch("--resolved", help="Print the definition as JSON, with every default and all that it inherits.")
def check(index: str | None, resolved: bool) -> None:
    """Check a definition, and list the data that it needs.

    Without INDEX, the command lists the shipped definitions.
    """
    from tickdex import definitions

    if index is None:
        shipped = {name: definitions.load(name) for name in definitions.shipped()}
        print_table(["definition", "id", "name"], [(name, d.id, d.name) for name, d in shipped.items()])
        return
    definition = definitions.load(index)
    say(f"{definition.id} is valid.")
    rules = definition.layers[0]
    if rules.schedule:
        cycle = next(rules.schedule.after(rules.calendar, datetime.now(UTC).date()))
        say(f"Its next review is on {cycle.review}, and takes effect at the close of {cycle.rebalance}.")
    for asset in rules.named_assets:
        if asset not in rules.indices and (asset.lower() in definitions.shipped() or asset.endswith(".toml")):
            source = asset if asset.endswith(".toml") else asset.lower()
            say(
                f"{asset} is taken for an asset with prices of its own. To hold the index of that name, "
                f'write "{asset}" = "{source}" under [indices].'
            )
    if resolved:
        print_json(definition.with_decimals())
    else:
        print_table(["data", "needed"], _needed_data(definition))


def _needed_data(definition: "Definition") -> Iterator[tuple[str, str]]:
    """Yields each kind of data that the index needs, with what exactly is needed of it."""
    from engine.definition.needs import needs

    need, rules, pricing = needs(definition), definition.layers[0], definition.pricing
    assets = "each candidate" if need.open_universe else ", ".join(need.assets)
    quotes = ", ".join(pricing.quotes or [pricing.currency or rules.currency])
    if definition.intraday or not need.official:
        yield "trades", f"{assets} against {quotes}, to run live"
    fields = ["price", *["market_cap (or supply)"] * need.market_caps, *["volume"] * need.volumes]
    live = need.official or need.market_caps or need.history_days
    yield "daily data", f"{', '.join(fields)} of {assets}{'' if live else ', for a backtest only'}"
    if need.initial_assets:
        yield (
            "daily data",
            f"price of {', '.join(need.initial_assets)} from the base date, {rules.base and rules.base.date}",
        )
    if need.history_days:
        yield (
            "history",
            f"{need.history_days} days of daily data before the start, so that every rule applies in full",
        )
    yield (
        "events",
        "dividends, splits and other corporate actions"
        if need.events
        else "splits and other corporate actions, if there are any",
    )
    yield from (("list", f"{name}; without it, {_without_list(name, definition)}") for name in need.lists)
    yield from (("rate", name) for name in need.rates)
    yield from (("fx", f"{base}/{quote}") for base, quote in need.fx)


def _without_list(name: str, definition: "Definition") -> str:
    """Says what happens if the list of this name is not supplied."""
    from engine.definition.needs import needs

    for member in definition.layers[0].indices.values():
        if name in needs(member).lists:
            return _without_list(name, member)
    lineage = definition.layers[0].lineage
    for rules in lineage:
        if name == rules.weights_list:
            return "there are no weights, and so no index"
        if name == rules.universe.list:
            return "screens approximate it" if rules.universe.otherwise else "there is no index"
    screens = [s for rules in lineage for s in (*rules.universe.otherwise, *rules.screens)]
    if any(screen.has_own_list(name) for screen in screens):
        return "the assets named in the definition are used"
    if any(name in screen.needs().lists for screen in screens):
        return "its screen is skipped"
    return "its members are not limited as a group"
