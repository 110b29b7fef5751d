"""Works out which data a definition needs."""

import datetime as dt
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from engine.definition import Definition
from engine.rules.rule import DataNeeds, Step, combined
from engine.rules.schedule import AfterReview, BeforeRebalance


class Needs(Struct, frozen=True, kw_only=True):
    """The data that an index needs, so that it can be fetched or asked for."""

    assets: tuple[str, ...]  # The assets that the rules name.
    # Other assets, which are held from the base date until the first rebalance.
    initial_assets: tuple[str, ...]
    # Whether it chooses from a list or from every asset in the data, not from named assets.
    open_universe: bool
    market_caps: bool
    volumes: bool
    events: bool  # Whether dividends matter. Splits always do.
    official: bool  # Whether closing prices come from daily rows, even in live calculation.
    lists: tuple[str, ...]
    rates: tuple[str, ...]
    fx: tuple[tuple[str, str], ...]  # Pairs of a foreign currency and the currency that it is converted into.
    history_days: int  # How many calendar days of daily data every rule needs before the start.
    base_date: dt.date | None


def needs(definition: Definition) -> Needs:
    own, indices = _own_needs(definition), definition.layers[0].indices
    if not indices:
        return own
    members = [needs(member) for member in indices.values()]
    every = [own, *members]

    def joined(field: str) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(item for each in every for item in getattr(each, field)))

    assets = tuple(asset for asset in joined("assets") if asset not in indices)
    priced_in = definition.pricing.currency or definition.currency
    levels = [(member.currency, priced_in) for member in indices.values() if member.currency != priced_in]
    return replace(
        own,
        assets=assets,
        initial_assets=tuple(a for a in joined("initial_assets") if a not in (*assets, *indices)),
        open_universe=any(member.open_universe for member in members),
        market_caps=any(each.market_caps for each in every),
        volumes=any(each.volumes for each in every),
        events=any(each.events for each in every),
        lists=joined("lists"),
        rates=joined("rates"),
        fx=(*joined("fx"), *(pair for pair in dict.fromkeys(levels) if pair[::-1] not in joined("fx"))),
        history_days=own.history_days + max(member.history_days for member in members),
    )


def _own_needs(definition: Definition) -> Needs:
    rules = definition.layers[0]
    weighting = rules.weighting
    steps: list[Step] = [step for each in rules.lineage for step in (each.universe, *each.screens)]
    steps += [*definition.overlays, definition.close]
    steps += [weighting, *weighting.all_limits()] if weighting else []
    declared = combined(step.needs() for step in steps)
    named = rules.lineage[-1].named_assets
    assets = dict.fromkeys((*named, *(weighting.first_buckets() if weighting else ())))
    currencies = {definition.pricing.currency or definition.currency, *rules.currencies.values()}
    return Needs(
        assets=tuple(assets),
        initial_assets=tuple(a for a in (rules.base.weights if rules.base else ()) if a not in assets),
        open_universe=not named,
        market_caps=declared.market_caps or (weighting is not None and rules.formula == "laspeyres"),
        volumes=declared.volumes,
        events=declared.dividends or rules.returns.type != "price",
        official=definition.close.official,
        lists=declared.lists,
        rates=declared.rates,
        fx=tuple((currency, definition.currency) for currency in sorted(currencies - {definition.currency})),
        history_days=_history_days(rules, declared)
        + (7 + definition.close.lag if definition.close.lag else 0),
        base_date=definition.base.date if definition.base else None,
    )


def _notice_days(rules: Definition) -> int:
    """Returns the calendar days from a review to its rebalance, if the schedule counts calendar days."""
    days = (rules.schedule.review, rules.schedule.rebalance) if rules.schedule else ()
    return sum(day.days for day in days if isinstance(day, AfterReview | BeforeRebalance))


def _history_days(rules: Definition, declared: DataNeeds) -> int:
    between_reviews = 0
    if rules.schedule:
        months = sorted(set(rules.schedule.selection_months or rules.schedule.months))
        between_reviews = 31 * max(b - a for a, b in zip(months, [*months[1:], months[0] + 12], strict=True))
    days = declared.days + declared.reviews * between_reviews
    if rules.weighting and rules.formula == "laspeyres":
        days += between_reviews + 14 + _notice_days(rules)  # A Laspeyres index starts on the previous review.
    if declared.closes:
        days += declared.closes * (2 if rules.calculation_days == "all" else 3) // 2 + 7
    return days
