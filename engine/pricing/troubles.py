"""Notices about the composites: disputes between venues, and rates that have stopped."""

from collections.abc import Collection, Mapping

from engine.basics.times import MINUTE, format_time, span
from engine.pricing.market_table import MarketTable
from engine.pricing.settings import LivePrice

# A dispute has ended once it has stayed away this long, so one that flickers is reported only once.
_CALM = 5 * MINUTE


def stopped_rates(
    table: MarketTable, prices: Mapping[str, LivePrice], told: dict[str, int], now: int
) -> list[str]:
    """Returns a notice for each quote currency whose old rate still converts new trades, once a pause."""
    settings, texts = table.settings, []
    patience = max(span(settings.stale_after), settings.last_penalty_after)
    for name in settings.quotes:
        rate = prices.get(name)
        if rate and rate.last_trade < now - patience and told.get(name) != rate.last_trade:
            converted = table.markets["last_time"][table.links["quote"] == table.asset_slots[name]]
            if converted.max(initial=0) > rate.last_trade + patience:
                told[name] = rate.last_trade
                texts.append(
                    f"{name}-{settings.currency} has not traded for over {patience // MINUTE} minutes, "
                    f"so trades in {name} are converted at the old rate of {rate.price:f}. "
                    "Check the venues that list it."
                )
    return texts


def disputes(
    table: MarketTable, disputed: Collection[str], last_seen: dict[str, int], now: int
) -> list[tuple[str, str]]:
    """Returns the kind and the text of a notice for each dispute that began or ended. Updates `last_seen`."""
    notices = []
    for asset in sorted(disputed):
        if asset not in last_seen:
            text = f"The price of {asset} is disputed. {_sides(table, asset, now)}"
            notices.append(("dispute", f"{text} If a venue is wrong, exclude it."))
        last_seen[asset] = now
    for asset, time in list(last_seen.items()):
        if now - time >= _CALM:
            del last_seen[asset]
            text = f"The price of {asset} has not been disputed since {format_time(time)}."
            notices.append(("dispute-ended", f"{text} {_sides(table, asset, now)}".strip()))
    return notices


def _sides(table: MarketTable, asset: str, now: int) -> str:
    """Describes which venues count in the composite, and at what prices the others are."""
    if asset not in table.asset_slots:
        return ""
    number, settings = table.asset_slots[asset], table.settings
    recent = now - settings.last_penalty_after
    counted: dict[str, None] = {}
    others = []
    for slot in table.markets_of(number):
        market, name = table.markets[slot], table.market_names[slot]
        if market["price"] and not market["outlier"]:
            counted[name.partition(" ")[0]] = None
        elif market["price"] and market["last_time"] > recent:
            others.append(f"{name} at {market['price']:.8g}")
    text = f"It is {table.assets[number]['price']:.8g} on {', '.join(counted) or 'no venue any longer'}."
    return f"{text} Left out: {', '.join(others)}." if others else text
