"""`tickdex explain`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from tickdex.cli.help import command
from tickdex.cli.log_options import Service, finds_service, reading_archive
from tickdex.cli.output import print_json, print_table
from tickdex.cli.parameters import RUNNING_INDEX_HELP, index_argument, index_id, number, option, switch

if TYPE_CHECKING:
    from engine.messages.views import Explanation, MarketView

_MOST_LEFT_OUT = 20


@command(
    examples={
        "Explain the close of a day.": "tickdex explain BTC-USD --at 2026-03-11",
        "Explain one value, with every digit.": "tickdex explain BTC-USD --at 2026-03-11T15:00:00Z --json",
    }
)
@index_argument(help=RUNNING_INDEX_HELP)
@option(
    "--at", metavar="TIME", required=True, help="Give the date of a close, or the time of a value in UTC."
)
@switch("--close", help="Explain the close at that time instead of the value.")
@option(
    "--revision",
    metavar="N",
    type=number(int, 0),
    default=0,
    help="Explain this revision of a corrected level. The default is 0, the level as it was first published.",
)
@switch("--json", help="Print the whole explanation as JSON, without rounding.")
@finds_service
def explain(index: str, at: str, close: bool, revision: int, json: bool, service: Service) -> None:
    """Show how a published value or close was calculated.

    The explanation lists the components, the markets behind each price, any doubts and revisions, and the
    trades that were left out.
    """
    from tickdex.audit.explain import explain_from, locate
    from tickdex.audit.record import Record

    record, index = service.with_log(Record.load), index_id(index)
    with reading_archive():
        explanation = explain_from(record, index, *locate(record, index, at, close), revision)
    if json:
        print_json(explanation)
    else:
        show(explanation, revision)


def show(found: "Explanation", revision: int) -> None:
    from engine.basics.csv_cells import cell
    from engine.basics.times import format_time
    from publishers.flags import doubt_in_words, status_and_flags

    basket = found.composition
    status = status_and_flags(found.status, found.flags)
    print(f"{found.index} {found.of} at {cell(found.time)}: {found.level} ({status})")
    print(f"It was worked out by calculation {found.calculation}.")
    if found.revisions:
        last, shown = found.revisions[-1], f"revision {revision}" if revision else "the original"
        print(f"This is {shown}. The latest revision is {last.level} (--revision {last.revision}).")
    print(f"Level = (sum of units x cap_factor x price x fx - {basket.adjustment}) / {basket.divisor}")
    for name, term in basket.overlay.items():
        print(f"Overlay {name}: {term}")
    _print_section(
        "Doubts",
        ("flag", "asset", "minor", "reason"),
        [(it.flag, it.asset, "yes" if it.minor else "no", it.reason) for it in found.doubts],
    )
    _print_section(
        "Revisions",
        ("revision", "previous", "level", "status", "who", "why", "flags"),
        [
            (item.revision, item.previous, item.level, item.status, item.who, item.why, " ".join(item.flags))
            for item in found.revisions
        ],
    )
    _print_section(
        "Components",
        ("asset", "units", "cap_factor", "price", "fx", "weight", "priced_by"),
        [
            (it.asset, it.units, it.cap_factor, it.price, it.fx, it.weight, found.pricing.get(it.asset))
            for it in basket.components
        ],
    )
    for name, asset in found.assets.items():
        price = _rounded(asset.price)
        title = f"Markets of {name}, which gave it a composite price of {price} at {cell(asset.time)}"
        _print_section(
            "\n".join([title, *map(doubt_in_words, asset.doubts)]),
            ("venue", "symbol", "last_price", "price", "age_s", "volume", "penalty", "outlier", "weight"),
            [_market_row(market) for market in asset.markets],
        )
    counts = ", ".join(f"{count:,} {reason}" for reason, count in found.left_out_counts.items())
    if not counts:
        print("\nNo trade was left out.")
    more = f"; the first {_MOST_LEFT_OUT} follow" if len(found.left_out) > _MOST_LEFT_OUT else ""
    _print_section(
        f"Trades left out: {counts}{more}",
        ("received", "time", "venue", "symbol", "price", "size", "id", "reason"),
        [
            (
                *(it.received, format_time(it.time) if 0 < it.time < 2**57 else it.time),
                *(it.venue, it.symbol, it.price, it.size, it.id, it.reason),
            )
            for it in found.left_out[:_MOST_LEFT_OUT]
        ],
    )


def _market_row(market: "MarketView") -> tuple[object, ...]:
    prices = _rounded(market.last_price, 10), _rounded(market.price)
    weighing = _rounded(market.volume), market.penalty, "yes" if market.outlier else "no"
    return market.venue, market.symbol, *prices, f"{market.age:.1f}", *weighing, f"{market.weight:.4f}"


def _print_section(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        print(f"\n{title}")
        print_table(header, rows)


def _rounded(value: float, digits: int = 8) -> str:
    from engine.basics.csv_cells import cell

    return cell(float(f"{value:.{digits}g}"))
