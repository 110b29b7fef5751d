"""The ratios as an SVG chart: bars from parity on a logarithmic scale, with a mark at each target."""

import math
from collections.abc import Sequence
from html import escape

from benchmarks.harness import Result, times

WIDTH, LEFT, RIGHT, TOP, ROW = 900, 430, 850, 58, 36
MET, MISSED = "#1f7a5a", "#c2410c"


def chart(results: Sequence[Result]) -> str:
    figures = [0.1, 100, *(result.ratio for result in results)]
    low, high = math.floor(math.log10(min(figures))), math.ceil(math.log10(max(figures)))
    bottom = TOP + ROW * len(results)

    def x(ratio: float) -> int:
        return round(LEFT + (RIGHT - LEFT) * (math.log10(ratio) - low) / (high - low))

    parts = [
        f'<rect width="{WIDTH}" height="{bottom + 40}" fill="white"/>',
        _text(16, 26, "How many times as fast as its peer Tickdex is", 'font-weight="bold"'),
    ]
    for power in range(low, high + 1):
        at = x(10**power)
        parts.append(f'<path d="M{at} {TOP - 4}V{bottom}" stroke="{"#dde1e6" if power else "#57606a"}"/>')
        parts.append(_text(at, TOP - 10, times(10**power), 'text-anchor="middle" fill="#57606a"'))
    for number, result in enumerate(results):
        y, (start, end) = TOP + ROW * number, sorted((x(1), x(result.ratio)))
        colour = MET if result.met else MISSED
        parts.append(_text(16, y + 15, result.work))
        parts.append(_text(16, y + 29, f"against {result.against}", 'font-size="11" fill="#57606a"'))
        parts.append(f'<rect x="{start}" y="{y + 9}" width="{end - start}" height="18" fill="{colour}"/>')
        parts.append(f'<path d="M{x(result.target)} {y + 5}v26" stroke="#1f2328" stroke-width="2"/>')
        parts.append(_text(max(end, x(result.target)) + 6, y + 23, times(result.ratio)))
    key = (MET, "target met"), (MISSED, "missed"), ("#1f2328", "target")
    for number, (colour, label) in enumerate(key):
        at, width = LEFT + 110 * number, 2 if label == "target" else 12
        parts.append(
            f'<rect x="{at - width}" y="{bottom + 14}" width="{width}" height="12" fill="{colour}"/>'
        )
        parts.append(_text(at + 6, bottom + 25, label))
    size = f'width="{WIDTH}" height="{bottom + 40}" viewBox="0 0 {WIDTH} {bottom + 40}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    return "\n".join([opening, *parts, "</svg>\n"])


def _text(x: int, y: int, words: str, style: str = "") -> str:
    return f'<text x="{x}" y="{y}" {style}>{escape(words)}</text>'
