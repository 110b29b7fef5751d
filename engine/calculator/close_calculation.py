"""Calculates one close: its prices, its level, its doubts and its notices."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from engine.basics.times import DAY, format_time, to_datetime
from engine.basics.wording import some_names
from engine.calculator.live_index import LiveIndex
from engine.calculator.market_at_close import MarketSoFar
from engine.calculator.progress import Sealed
from engine.calculator.valuation import Basis, Valuation
from engine.calculator.window_gaps import is_vouched_for
from engine.data.doubts import Doubt
from engine.index import ROUTINE, Index
from engine.messages.outputs import Close, Composition, Notice, Output
from engine.pricing.price_doubts import price_doubt
from engine.rules.close_methods.close_method import ClosingPrices


class Closed(NamedTuple):
    """The result of calculating a close."""

    close: Close
    following: list[Output]  # The index's compositions and notices.
    remarks: list[tuple[str, str]]  # The kind and text of notices about the prices.


def calculate_close(live: LiveIndex, sealed: Sealed, market: MarketSoFar, opening: list[Output]) -> Closed:
    """Closes a day. Messages from opening that day are added to `opening`, even if the close fails."""
    rule, day, time = live.definition.close, sealed.day, sealed.close
    valuation = live.valuation(day, time, market.live_prices)
    valuation.overrides, valuation.official = sealed.overrides, sealed.official
    valuation.factors = market.factors(market.prices_time)
    market.last = valuation.dealing_prices()
    closing = closing_prices(valuation, market, live.index.wanted(day))
    # The assets that a rebalance brings in need prices too.
    everything = market.last | closing.prices | sealed.overrides
    opening += live.open(day, time, lambda: everything)

    index, held = live.index, set(live.index.assets())
    basis = closing_basis(valuation, valuation.basis(), closing)
    newcomers = sorted(index.wanted(day) & everything.keys() - held - sealed.overrides.keys())
    doubts = market.doubts([*sorted(held - sealed.overrides.keys()), *newcomers])
    basis.doubts.extend(doubt for doubt in doubts if doubt.asset in held)
    standing = live.standing(valuation, basis, closing=True)
    warming = not (rule.official or rule.raw_trades) and market.warming()
    if live.shared.observe:
        live.shared.observe(live, "close", valuation, basis, standing)

    prices = {asset: price for asset, price in everything.items() if asset not in held} | basis.prices
    old = {asset for asset, price in valuation.live.items() if price.last_trade < time - DAY}
    doubts = [doubt for doubt in doubts if doubt.asset not in held] + _last_doubts(
        valuation, closing, newcomers
    )
    doubts += _unconfirmed_old_prices(live, market.end, standing.doubts)
    with index.atomically():
        level, following = index.close(
            day,
            to_datetime(time),
            prices,
            carried=(held & old) - sealed.overrides.keys(),
            doubts=[*standing.doubts, *doubts],
        )
    if sealed.final:
        following = [output for output in following if _belongs_to_the_day(output)]
    status, flags, listed = standing
    close = Close(
        index.definition.id, to_datetime(time), day, f"{level:f}", status, warming, flags=flags, doubts=listed
    )
    return Closed(close, following, _remarks(index, sealed, market, basis, closing, held))


def closing_prices(valuation: Valuation, market: MarketSoFar, assets: set[str]) -> ClosingPrices:
    """Returns the close method's prices, converted for splits into the units that the index holds."""
    rule = valuation.index.definition.close
    closing = rule.prices(market, assets)
    if rule.windowed and (factors := market.factors(market.end)):
        at_end = replace(valuation, factors=factors)
        closing.prices = {asset: at_end.converted(asset, price) for asset, price in closing.prices.items()}
    return closing


def closing_basis(valuation: Valuation, live: Basis, closing: ClosingPrices) -> Basis:
    """Returns the live basis with the close method's prices in its place, where the method has them."""
    rule = valuation.index.definition.close
    prices, notes, doubts = dict(live.prices), dict(live.notes), []
    by_asset: dict[str, list[Doubt]] = {}
    for doubt in live.doubts:
        by_asset.setdefault(doubt.asset, []).append(doubt)
    for asset in valuation.index.assets():
        own = by_asset.get(asset, [])
        if asset in valuation.overrides:
            pass
        elif asset not in closing.prices:
            notes.setdefault(asset, f"last composite, since there is no {closing.method}")
            own = [doubt for doubt in own if doubt.flag != "stale"]
            own.append(Doubt("stale", asset, f"{asset} has no {closing.method}, so its last price is used."))
        elif rule.official:
            prices[asset], notes[asset], own = closing.prices[asset], closing.method, []
        elif asset in prices:
            prices[asset], notes[asset] = closing.prices[asset], closing.method
            # An average is judged by its whole window, not by the doubts of its last moment.
            own = [doubt for doubt in own if doubt.flag == "stale" or not rule.windowed]
        doubts += own
    return Basis(prices, doubts, notes, live.trusted)


def _last_doubts(valuation: Valuation, closing: ClosingPrices, assets: list[str]) -> list[Doubt]:
    """Returns the doubts about those of the assets that would be bought at their last price."""
    rule = valuation.index.definition.close
    return [
        price_doubt(asset, live.doubt)
        for asset in assets
        if (asset not in closing.prices or not (rule.windowed or rule.official))
        and (live := valuation.live.get(asset))
        and live.doubt
    ]


def _unconfirmed_old_prices(live: LiveIndex, end: int, doubts: Iterable[Doubt]) -> list[Doubt]:
    """Doubts old closing prices that no feed vouches for.

    An old price is right for a quiet market, but unless a feed says so it may come from a gap in the log.
    """
    if live.definition.close.official:
        return []
    old = {doubt.asset for doubt in doubts if doubt.flag == "stale" and not doubt.minor}
    return [
        Doubt(
            "partial",
            asset,
            f"{asset} closed at an old price, and no feed confirms that it has not traded since.",
        )
        for asset in sorted(old & set(live.index.assets()))
        if live.composites.table.venue_shares(asset) and not is_vouched_for(live, asset, end)
    ]


def _belongs_to_the_day(output: Output) -> bool:
    if isinstance(output, Composition):
        return output.kind == "closing"
    return not (isinstance(output, Notice) and output.kind in ROUTINE)


def _remarks(
    index: Index, sealed: Sealed, market: MarketSoFar, basis: Basis, closing: ClosingPrices, held: set[str]
) -> list[tuple[str, str]]:
    close, remarks = f"The close of {sealed.day}", []
    if basis.stale:
        remarks.append(("stale-close", f"{close} has no fresh price for {some_names(basis.stale)}."))
    if market.since > market.start:
        text = f"{close} lacks the trades of its window from before {format_time(market.since)}."
        remarks.append(("short-window", text))
    for flag, kind in ("partial", "short-window"), ("disputed", "doubted-close"), ("jump", "doubted-close"):
        if found := [doubt for doubt in basis.doubts if doubt.flag == flag]:
            others = (
                f" The flag also applies to {some_names(d.asset for d in found[1:])}." if found[1:] else ""
            )
            remarks.append((kind, f"{close} is flagged {flag}. {found[0].reason}{others}"))
    if index.definition.close.official:
        for pair, dated in index.old_rates(closing.prices, index.definition.price_day(sealed.day)).items():
            if dated:
                remarks.append(
                    ("stale-fx", f"{close} uses the {pair} rate of {dated}, since no newer one has arrived.")
                )
    for asset, venues in closing.dropped.items():
        text = (
            f"{close} leaves out {asset} on {', '.join(venues)}: the price there is too far from that of "
            "the other venues."
        )
        remarks.append(("venue-dropped", text))
    if unpriced := sorted(set(index.assets()) - held - closing.prices.keys() - sealed.overrides.keys()):
        text = (
            f"{some_names(unpriced)} entered the index at the last known price, since there is no "
            f"{closing.method}."
        )
        remarks.append(("stale-entry", text))
    return remarks
