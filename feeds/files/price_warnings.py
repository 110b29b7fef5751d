"""Warns, as files are read, about daily prices that look like a missed split or that stand still.

The engine's data checks set flags, so they are stricter about evidence and look only at what an index uses.
These warnings change no status. They also cover a 2-for-1 split of a volatile asset and a price that is
frozen without volumes, and they appear in `inspect` and `load`, before any level is calculated.
"""

import datetime as dt

import numpy as np

from engine.data.daily_columns import DailyColumns
from engine.data.records import Daily, Event

_SPLITS = (2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000)
_NEAR = 0.05
_FROZEN_ROWS = 15


def price_warnings(daily: DailyColumns, events: list[Event]) -> list[str]:
    """Returns the warnings, asset by asset. `daily` must be in order of asset and then date."""
    by_asset: dict[str, list[Event]] = {}
    for event in events:
        if event.kind != "dividend":
            by_asset.setdefault(event.asset, []).append(event)
    unpriced = np.isnan(daily.amounts[0])
    priced = daily.take(np.flatnonzero(~unpriced)) if unpriced.any() else daily
    series = sorted(priced.by_asset(), key=lambda each: each[1].day[0])
    return [text for asset, rows in series for text in _about_asset(asset, rows, by_asset.get(asset, []))]


def _about_asset(asset: str, rows: DailyColumns, events: list[Event]) -> list[str]:
    """Returns the warnings about one asset. Step n is the move from row n to the next."""
    prices, has_cap = rows.amounts[0], rows.amounts[1] > 0
    with np.errstate(over="ignore"):
        ratios = prices[:-1] / prices[1:]
    found: list[tuple[int, str]] = []
    moves = np.concatenate([[-1], np.flatnonzero(ratios != 1), [len(ratios)]])
    for step in moves[:-1][np.diff(moves) > _FROZEN_ROWS] + _FROZEN_ROWS:
        if prices[step + 1] != 1:
            date = dt.date.fromordinal(rows.day[step + 1])
            text = f"{asset} has the same price for {_FROZEN_ROWS} rows up to {date}. Is it carried forward?"
            found.append((step, text))
    notable = (ratios <= 0.53) | (ratios >= 1.9)
    for event in events:
        if 0 < (row := np.searchsorted(rows.day, event.date.toordinal())) < len(rows):
            notable[row - 1] = True
    if has_cap.any():  # With market caps, a step needs both to tell a split from a crash.
        notable &= has_cap[:-1] & has_cap[1:]
    for step in np.flatnonzero(notable).tolist():
        before, after = rows.take(slice(step, step + 2)).rows()
        between = [event for event in events if before.date < event.date <= after.date]
        found += [(step, text) for text in _about_jump(before, after, float(ratios[step]), between)]
    return [text for _, text in sorted(found, key=lambda each: each[0])]


def _about_jump(before: Daily, after: Daily, ratio: float, events: list[Event]) -> list[str]:
    move = f"{after.asset} goes from {before.price:g} to {after.price:g} on {after.date}"
    for event in events:
        if event.kind in ("split", "reverse_split") and event.value:
            missed = float(event.value) / ratio
            if max(missed, 1 / missed) > 1.3 and 0.85 < ratio < 1.15:
                return [f"{move}, despite its split. If the prices are adjusted already, remove the event."]
    caps = (before.market_cap or 0) / (after.market_cap or 1)
    crashed = caps and not 0.75 < caps < 1.33  # A split leaves the market cap where it was.
    terms = next((n for n in _SPLITS if abs(max(ratio, 1 / ratio) / n - 1) < _NEAR), None)
    if terms and not events and not crashed and (after.date - before.date).days <= 7:
        split = f"{terms} for 1" if ratio > 1 else f"1 for {terms}"
        return [f"{move}, which looks like an unrecorded split of {split}. If it is one, add the event."]
    return []
