"""Charts as HTML and SVG that need no script, so that a report can be mailed, printed and kept."""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from html import escape

Series = Sequence[tuple[dt.date, float]]
_SIDE = 1000  # The drawing is stretched to its box; labels are HTML, so they keep their size.


class Chart:
    """One drawing over time, to which shapes are added."""

    def __init__(
        self, period: tuple[dt.date, dt.date], values: Sequence[float], label: Callable[[float], str]
    ) -> None:
        """Sets up the axes.

        The scale is logarithmic if the values are positive and span over a factor of eight.
        """
        self._first, self._last = period
        low, high = min(values), max(values)
        self.logarithmic = low > 0 and high > 8 * low
        self._ticks = _log_ticks(low, high) if self.logarithmic else _ticks(low, high)
        self._label = label
        self._shapes: list[str] = []
        self._legend: list[str] = []

    def line(self, series: Series, colour: int, name: str = "", *, dashed: bool = False) -> "Chart":
        style = f"line c{colour}{' dashed' * dashed}"
        return self._add(f'<polyline class="{style}" points="{self._points(series)}"/>', colour, name)

    def mark(self, day: dt.date, colour: int) -> "Chart":
        """Adds a vertical line, which the legend names by its date."""
        return self.line([(day, self._ticks[0]), (day, self._ticks[-1])], colour, str(day), dashed=True)

    def area(self, series: Series, colour: int) -> "Chart":
        outline = [(series[0][0], 0.0), *series, (series[-1][0], 0.0)]
        self._add(f'<polygon class="wash c{colour}" points="{self._points(outline)}"/>', colour)
        return self.line(series, colour)

    def stack(self, days: Sequence[dt.date], layers: Mapping[str, Sequence[float]]) -> "Chart":
        below = [0.0] * len(days)
        for colour, (name, heights) in enumerate(layers.items()):
            above = [base + height for base, height in zip(below, heights, strict=True)]
            outline = [*zip(days, above, strict=True), *reversed([*zip(days, below, strict=True)])]
            title = f"<title>{escape(name)}</title>"
            self._add(
                f'<polygon class="c{colour}" points="{self._points(outline)}">{title}</polygon>', colour, name
            )
            below = above
        return self

    def bars(self, series: Series) -> "Chart":
        for day, value in series:
            title, points = f"<title>{day}: {value:.1%}</title>", self._points([(day, 0), (day, value)])
            self._add(
                f'<polyline class="bar c0" points="{points}">{title}</polyline>',
                0,
            )
        return self

    def html(self, title: str, size: str = "") -> str:
        rows = [(self._y(tick) / 10, escape(self._label(tick))) for tick in self._ticks]
        grid = "".join(f'<span class="y" style="top:{y:.1f}%"><i>{text}</i></span>' for y, text in rows)
        dates = "".join(
            f'<span class="x" style="left:{self._x(day) / 10:.1f}%">{text}</span>'
            for day, text in _date_ticks(self._first, self._last)
        )
        scale = " <small>logarithmic scale</small>" if self.logarithmic else ""
        return (
            f'<section><h2>{escape(title)}{scale}</h2><div class="chart {size}">{grid}{dates}'
            f'<svg viewBox="0 0 {_SIDE} {_SIDE}" preserveAspectRatio="none" role="img" '
            f'aria-label="{escape(title)}">'
            f'{"".join(self._shapes)}</svg></div><p class="legend">{"".join(self._legend)}</p></section>'
        )

    def _add(self, shape: str, colour: int, name: str = "") -> "Chart":
        self._shapes.append(shape)
        if name:
            self._legend.append(f'<span><b class="c{colour}"></b>{escape(name)}</span>')
        return self

    def _points(self, series: Series) -> str:
        return " ".join(f"{self._x(day):.1f},{self._y(value):.0f}" for day, value in series)

    def _x(self, day: dt.date) -> float:
        return _SIDE * (day - self._first).days / max(1, (self._last - self._first).days)

    def _y(self, value: float) -> float:
        scale: Callable[[float], float] = math.log if self.logarithmic else float
        low, high = scale(self._ticks[0]), scale(self._ticks[-1])
        return _SIDE * (high - scale(value)) / (high - low)


def _ticks(low: float, high: float) -> list[float]:
    rough = (high - low or abs(high) or 1) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * size for size in (1, 2, 2.5, 5, 10) if power * size >= rough)
    first = math.floor(low / step + 1e-6)
    return [step * number for number in range(first, max(first + 1, math.ceil(high / step - 1e-6)) + 1)]


def _log_ticks(low: float, high: float) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = [size * 10.0**power for power in powers for size in ((1, 2, 5) if len(powers) < 5 else (1,))]
    first, last = max(t for t in ticks if t <= low), min(t for t in ticks if t >= high)
    return [tick for tick in ticks if first <= tick <= last]


def _date_ticks(first: dt.date, last: dt.date) -> list[tuple[dt.date, str]]:
    days = [first + dt.timedelta(days=number) for number in range((last - first).days + 1)]
    if len(days) > 1000:
        ticks = [(day, f"{day:%Y}") for day in days if (day.month, day.day) == (1, 1)]
    elif len(days) > 90:
        ticks = [(day, f"{day:%b %y}") for day in days if day.day == 1]
    else:
        ticks = [(day, f"{day.day} {day:%b}") for day in days]
    return ticks[:: -(-len(ticks) // (8 if len(days) > 1000 else 6))]
