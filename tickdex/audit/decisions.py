"""Operators' decisions, checked against what the log knows before they are put on its record."""

from collections.abc import Callable, Collection
from decimal import Decimal
from difflib import get_close_matches

from engine.basics.errors import InputError
from engine.basics.times import SECOND, format_time, to_datetime, to_micros
from engine.entries import inputs
from engine.messages.outputs import Close, Composition, Defined, Value
from publishers.decisions import refuse_if_terminated
from tickdex.audit.submit import catch_up, submit
from tickdex.log import Log

Operation = (
    inputs.Define
    | inputs.Suspend
    | inputs.Resume
    | inputs.Terminate
    | inputs.Exclude
    | inputs.Restore
    | inputs.Override
)


_OUTLIER_RATIO = Decimal("1.05")  # The ratio beyond which a market's price would count as an outlier.


async def decide(log: Log, decision: Operation, confirm: Callable[[str], bool] | None = None) -> str:
    """Logs a decision, and returns a sentence about its effect.

    If the decision is risky, `confirm` is called with the reason and may refuse it.
    """
    stopped = await catch_up(log)
    await _check(log, decision)
    if confirm and (risk := await _risk(log, decision)):
        if not confirm(risk):
            return "Nothing was decided."
        return await decide(log, decision)  # The answer may have taken long.
    if stopped and not decision.effective:
        # A stopped log's clock is behind, and the decision must not reach back to where it stands.
        decision.effective = to_datetime((await log.progress()).now // SECOND * SECOND)
    notices = await submit(log, [decision])
    if decision.effective and not notices:
        text = f"It is on record, and takes effect at {format_time(to_micros(decision.effective))}."
        return text + (" Subscribers will be told when serve is started again." if stopped else "")
    return "\n".join(notice.text for notice in notices) or "It is on record, and in effect."


async def load(log: Log, reference: inputs.Reference, who: str, why: str) -> str:
    await catch_up(log)
    await check_reference(log, reference)
    rows = len([*reference.daily, *reference.events, *reference.rates, *reference.fx, *reference.lists])
    text = f"Reference data ({rows:,} {'row' if rows == 1 else 'rows'}) is loaded by {who}: {why}"
    reference.source += f" ({who}: {why})"
    await submit(log, [reference, inputs.Report("reference-loaded", text)])
    return text


async def check_reference(log: Log, reference: inputs.Reference) -> None:
    indices = {item.index for item in (await log.latest()).messages if isinstance(item, Defined)}
    for event in reference.events:
        if event.index is not None:
            _require("index", event.index, indices)
    reference.check_for(len(indices), log.simulated)


async def _check(log: Log, decision: Operation) -> None:
    if decision.effective and to_micros(decision.effective) < (await log.progress()).now:
        raise InputError(
            "--effective is in the past. What has been published changes only by tickdex correct."
        )
    latest, snapshot = (await log.latest()).messages, await log.snapshot()
    refuse_if_terminated(decision, snapshot)
    pricings = snapshot.pricings if snapshot else []
    match decision:
        case inputs.Define(definition, state) if state:
            if any(isinstance(item, Value | Close) and item.index == definition.id for item in latest):
                raise InputError(f"{definition.id} has published already. Leave out --state and --adopt.")
        case inputs.Suspend() | inputs.Resume() | inputs.Terminate():
            _require("index", decision.index, {item.index for item in latest if isinstance(item, Defined)})
        case inputs.Exclude() | inputs.Restore():
            from feeds.venues import VENUES

            named = {venue for pricing in pricings for venue in pricing.venues}
            _require("venue", decision.venue, {*VENUES, *named, *(snapshot.venues if snapshot else ())})
        case inputs.Override():
            assets = {
                part.asset for item in latest if isinstance(item, Composition) for part in item.components
            }
            assets.update(snapshot.overrides if snapshot else ())
            for pricing in pricings:
                assets.update({decision.asset} & set(pricing.symbols))  # BTC-EUR names one currency.
                assets.update(pricing.assets, (symbol.rpartition("-")[0] for symbol in pricing.symbols))
            _require("asset", decision.asset, assets)


async def _risk(log: Log, decision: Operation) -> str | None:
    if isinstance(decision, inputs.Terminate):
        return f"The next close of {decision.index} will be its last, and this cannot be undone."
    if not isinstance(decision, inputs.Override) or decision.price is None:
        return None
    price, known = decision.price, await _market_prices(log, decision.asset)
    if not known or any(market / _OUTLIER_RATIO <= price <= market * _OUTLIER_RATIO for market in known):
        return None
    ratio = price / known[0]
    apart = (
        f"{ratio:,.1f} times" if ratio >= 2 else f"{abs(ratio - 1):.1%} {'above' if ratio > 1 else 'below'}"
    )
    return f"{price:,f} is {apart} the last price of {decision.asset}, {known[0]:,.8g}."


async def _market_prices(log: Log, name: str) -> list[Decimal]:
    """Returns the asset's composites, or else its price in the newest composition.

    A name such as BTC-EUR means the asset in that one currency.
    """
    latest, snapshot = (await log.latest()).messages, await log.snapshot()
    assets = {}  # What the name means in each index.
    for item in latest:
        if isinstance(item, Defined):
            terms = item.definition
            currency = terms.get("pricing", {}).get("currency") or terms.get("currency", "USD")
            assets[item.index] = name.removesuffix(f"-{currency}")
    prices = [
        Decimal(repr(view.assets[assets[index]].price))
        for view in (snapshot.pricings if snapshot else ())
        for index in view.indices
        if assets.get(index) in view.assets
    ]
    compositions = sorted((item for item in latest if isinstance(item, Composition)), key=lambda it: -it.seq)
    held = (
        Decimal(part.price) for it in compositions for part in it.components if part.asset == assets[it.index]
    )
    return prices or [price for price in held if price][:1]


def _require(kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        by_case = {other.lower(): other for other in known}
        near = get_close_matches(name.lower(), by_case, 1)
        hint = (
            f"Did you mean {by_case[near[0]]}?"
            if near
            else f"There are: {', '.join(sorted(known)[:30]) or 'none'}."
        )
        raise InputError(f"There is no {kind} {name}. {hint}")
