"""A backtest as one offline page. Everything that comes from a definition or a file is escaped."""

import datetime as dt
from collections.abc import Iterable, Sequence
from decimal import Decimal
from html import escape
from importlib import metadata, resources

from engine.backtest import Backtest
from engine.backtest.holdings import WHOLE_WEIGHT
from engine.rules.review import ReviewRecord
from tickdex.backtesting.charts import Chart
from tickdex.backtesting.comparison import Comparison
from tickdex.backtesting.doubts import doubted_periods
from tickdex.backtesting.shadowing import Shadow
from tickdex.backtesting.statistics import drawdowns, statistics_of, yearly_returns

_NAMED_LAYERS = 11
_MOST_DOUBTS = 100
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def render(
    run: Backtest,
    warnings: Sequence[str],
    comparison: Comparison | None,
    shadow: Shadow | None,
    simulated: bool,
) -> str:
    definition = run.definition
    days, levels = [close.date for close in run.closes], [float(close.level) for close in run.closes]
    name = escape(definition.name or definition.id)
    banners = ['<p class="alert">Simulated data: these are not real prices.</p>'] * simulated
    if comparison:
        banners.append(_banner(str(comparison), comparison, comparison.significant))
    if shadow:
        banners.append(_banner(shadow.summary(), shadow.comparison, shadow.beyond_tolerance))
    if suspect := [c.date for c in run.closes if any(d.flag == "suspect" and not d.minor for d in c.doubts)]:
        banners.append(
            f'<p class="alert"><a href="#doubts">Closes that rest on suspect data: {len(suspect):,}, '
            f"the first on {suspect[0]}</a></p>"
        )
    if warnings:
        banners.append(
            f'<p class="note"><a href="#warnings">Warnings that bear on these levels: {len(warnings)}</a></p>'
        )
    years = yearly_returns(days, levels)
    body = [
        f"<header><p>Backtest · {escape(definition.id)} · {escape(definition.currency)} · ",
        f"{days[0]} to {days[-1]}</p><h1>{name}</h1></header>",
        *banners,
        _figures(run, days, levels),
        _level_chart(run, days, levels, shadow.comparison if shadow else comparison),
        *(_distance(shadow) if shadow else ()),
        *_charts(run, days, levels, comparison),
        _section(
            "Return by year", _table(map(str, years), [[f"{r:+.1%}" for r in years.values()]]) * bool(years)
        ),
        _section("Doubts", _doubts(run)),
        _section("Reviews", "".join(map(_review, reversed(run.reviews)))),
        _section("Events", _list(f"{n.time.date()}: {n.text}" for n in run.log if n.kind == "event")),
        _section("Warnings", _list(warnings)),
        f"<footer>Calculated by Tickdex {metadata.version('tickdex')} from daily data. These are backtested "
        "levels, not published ones.</footer>",
    ]
    style = resources.files(__package__).joinpath("report.css").read_text("utf-8")
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{name}: backtest{' (simulated)' * simulated}</title><style>{style}</style></head>"
        f"<body><main>{''.join(body)}</main></body></html>\n"
    )


def _banner(verdict: str, comparison: Comparison, failed: bool) -> str:
    lines = "<br>".join(map(escape, [verdict, *comparison.unmatched()]))
    return f'<p class="{"alert" if failed else "note"}">{lines}</p>'


def _figures(run: Backtest, days: list[dt.date], levels: list[float]) -> str:
    found, years = statistics_of(days, levels), (days[-1] - days[0]).days / 365.25
    turnovers = [turnover for _, turnover in _turnovers(run)]
    figures = {
        "Last close": f"{run.closes[-1].level:,f}",
        "Total return": _percent(found.total_return),
        "Return a year": _percent(found.yearly_return),
        "Volatility a year": _percent(found.volatility, ""),
        f"Largest drawdown, {found.trough}": _percent(found.largest_drawdown, ""),
        "Best and worst day": f"{_percent(found.best_day)} / {_percent(found.worst_day)}",
        "Turnover a year, one way": _percent(
            sum(turnovers) / years if turnovers and years > 0.99 else None, ""
        ),
        "Closes in doubt": f"{sum(c.status == 'stale' for c in run.closes):,} of {len(days):,}",
    }
    if (exposures := _exposures(run)) and not turnovers:
        del figures["Turnover a year, one way"]
        figures["Exposure"] = " to ".join(dict.fromkeys(f"{k:.0%}" for k in (min(exposures), max(exposures))))
    cells = (f"<div><dt>{term}</dt><dd>{value}</dd></div>" for term, value in figures.items())
    return f"<dl>{''.join(cells)}</dl>"


def _level_chart(
    run: Backtest, days: list[dt.date], levels: list[float], comparison: Comparison | None
) -> str:
    """Draws the level beside the series that it is compared with, or else beside its underlying."""
    name, other = "", list[tuple[dt.date, float]]()
    if comparison:
        name, other = comparison.name, [(row.date, float(row.other)) for row in comparison.rows]
    elif start := run.closes[0].underlying:
        name = f"{run.definition.layers[-2].id}, the underlying, from the same start"
        other = [(close.date, levels[0] * float((close.underlying or 0) / start)) for close in run.closes]
    chart = Chart((days[0], days[-1]), [*levels, *(value for _, value in other)], _number)
    chart.line([*zip(days, levels, strict=True)], 0, name and run.definition.id)
    return (chart.line(other, 1, name, dashed=bool(comparison)) if other else chart).html("Level", "tall")


def _distance(shadow: Shadow) -> Iterable[str]:
    """Draws the distance from the published levels, and describes the days that are marked on it."""
    rows, tolerance = shadow.comparison.rows, shadow.tolerance
    series = [(row.date, 10_000 * float(row.difference)) for row in rows]
    band = (
        [(row.date, 10_000 * float(tolerance.at(row.other) / abs(row.other))) for row in rows]
        if tolerance
        else []
    )
    # The tolerance is drawn only on a side where the line comes near it, since a far one would flatten the
    # line.
    low, high = min(0, *(value for _, value in series)), max(0, *(value for _, value in series))
    widest = max((value for _, value in band), default=0)
    edges = [
        [(day, side * value) for day, value in band]
        for side, reach in ((1, high), (-1, -low))
        if band and widest < 4 * reach
    ]
    shown = [low, high, *(value for edge in edges for _, value in edge)]
    chart = Chart((rows[0].date, rows[-1].date), shown, lambda value: f"{value:,.6g} bp")
    for colour, finding in zip((2, 4), shadow.findings, strict=False):
        chart.mark(finding.date, colour)
    chart.area(series, 1)
    for edge in edges:
        chart.line(edge, 11, f"Tolerance, {tolerance}" * (edge is edges[0]), dashed=True)
    yield chart.html("Distance from the published levels", "tall")
    for finding in shadow.findings:
        yield f'<div class="note"><b>{escape(finding.headline)}</b>{_list(finding.account)}</div>'


def _charts(
    run: Backtest,
    days: list[dt.date],
    levels: list[float],
    comparison: Comparison | None,
) -> Iterable[str]:
    period, share = (days[0], days[-1]), lambda value: f"{100 * value:.4g}%"
    areas = {
        "Difference": [(row.date, float(row.difference)) for row in comparison.rows] if comparison else [],
        "Drawdown": [*zip(days, drawdowns(levels), strict=True)],
        "Exposure": [(close.date, float(close.exposure or 0)) for close in run.closes]
        * (len(_exposures(run)) > 1),
    }
    for colour, (title, series) in enumerate(areas.items(), 1):
        if series:
            yield Chart(period, [0, *(value for _, value in series)], share).area(series, colour).html(title)
    divisors = run.divisors()
    if len({divisor for _, divisor in divisors}) > 1:
        steps = [(day, float(divisor)) for day, divisor in divisors]
        yield Chart(period, [value for _, value in steps], _number).line(steps, 4).html("Divisor")
    title = "Weights in the underlying" if run.definition.underlying else "Weights"
    if len(layers := _layers(run)) > 1:
        yield Chart(period, [0, 1], share).stack(days, layers).html(title, "tall")
    else:
        yield _section(title, f"<p>It holds only {escape(''.join(layers))}.</p>")
    if turnovers := _turnovers(run):
        chart = Chart(period, [0, *(value for _, value in turnovers)], share)
        yield chart.bars(turnovers).html("Turnover at each rebalance, one way")


def _exposures(run: Backtest) -> set[Decimal]:
    return {close.exposure for close in run.closes if close.exposure is not None}


def _turnovers(run: Backtest) -> list[tuple[dt.date, float]]:
    shown = (review for review in run.reviews if review.rebalance > run.closes[0].date)
    return [(review.rebalance, float(review.turnover)) for review in shown if review.turnover is not None]


def _layers(run: Backtest) -> dict[str, list[float]]:
    """Returns the daily weights of the heaviest assets by name, and those of the rest as one sum."""
    layers, first = dict[str, list[float]](), 0
    for period in run.holdings:
        end = first + len(period.dates)
        for asset, weights in zip(period.assets, (period.weights.T / WHOLE_WEIGHT).tolist(), strict=True):
            if asset not in layers:
                layers[asset] = [0.0] * len(run.closes)
            layers[asset][first:end] = weights
        first = end
    ranked = sorted(layers, key=lambda asset: -sum(layers[asset]))
    named = {asset: layers[asset] for asset in ranked[:_NAMED_LAYERS]}
    if rest := [layers[asset] for asset in ranked[_NAMED_LAYERS:]]:
        named[f"{len(rest)} more"] = [sum(day) for day in zip(*rest, strict=True)]
    return named


def _doubts(run: Backtest) -> str:
    periods = doubted_periods(run)
    lines = [
        f"{first if count == 1 else f'{first} to {last}, {count:,} closes'}: {doubt.flag}"
        f"{', but too small to change the status' if doubt.minor else ''}. {doubt.reason}"
        for first, last, count, doubt in periods[:_MOST_DOUBTS]
    ]
    if len(periods) > _MOST_DOUBTS:
        lines.append(f"{len(periods) - _MOST_DOUBTS:,} more are in flags.csv.")
    return _list(lines)


def _review(review: ReviewRecord) -> str:
    verdicts = sorted(review.verdicts, key=lambda verdict: (not verdict.selected, -(verdict.weight or 0)))
    rows = [
        [v.asset, "in" if v.selected else "out", "" if v.weight is None else f"{v.weight:.2%}", v.reason]
        for v in verdicts
    ]
    chosen = [verdict.asset for verdict in verdicts if verdict.selected]
    shown = escape(", ".join(chosen[:8]) + (f" and {len(chosen) - 8} more" if len(chosen) > 8 else ""))
    return (
        f"<details><summary><b>{review.review}</b> for {review.rebalance} <span>{shown}</span></summary>"
        f"{_table(['Asset', '', 'Weight', 'Why'], rows)}</details>"
    )


def _table(header: Iterable[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return f'<div class="scroll"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'


def _list(texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return items and f"<ul>{items}</ul>"


def _section(title: str, content: str) -> str:
    return content and f'<section id="{title.split()[0].lower()}"><h2>{title}</h2>{content}</section>'


def _number(value: float) -> str:
    """Formats a number briefly enough for an axis, even a divisor in the billions."""
    for size, unit in ((1e12, "tn"), (1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,.10g}{unit}"
    return f"{value:,.10g}"


def _percent(value: float | None, sign: str = "+") -> str:
    return "n/a" if value is None else f"{value:{sign},.1%}"
