"""The result of a check, and the remedies that several checks suggest."""

from typing import Literal, NamedTuple

from engine.basics.times import MILLISECOND, SECOND
from feeds.live.failures import CHECK_NETWORK, explain

Result = Literal["ok", "warning", "failed", "skipped"]

# These are the defaults of a definition's pricing.max_ahead, pricing.max_late and close.settle.
MAX_AHEAD, MAX_LATE, SETTLE = 5 * SECOND, 60 * SECOND, 2 * SECOND
CHECK_CLOCK = "Check that this machine runs NTP."


class Finding(NamedTuple):
    """One row of the report. `clock_skew_ms` is how far the remote clock is ahead of this machine's."""

    check: str
    result: Result
    latency_ms: int | None = None
    clock_skew_ms: int | None = None
    detail: str = ""


def failed(check: str, problem: str, remedy: str = "") -> Finding:
    return Finding(check, "failed", detail=f"{sentence(problem)} {remedy}".strip())


def general_remedy(problem: str, table: str, *, proxied: bool) -> str:
    """Returns advice for a failure of unknown cause. `table` is the settings table with the address."""
    section = table.partition(".")[0]
    if proxied:
        return f"Check the proxy in https_proxy or under [{section}], and any address under [{table}]."
    if "HTTP 5" in problem:
        return f"It may be down for a while. Try again, and check any address under [{table}]."
    return f"{CHECK_NETWORK.replace('[feeds]', f'[{section}]')} Check any address under [{table}] too."


def cause_and_remedy(error: Exception, table: str, *, proxied: bool) -> tuple[str, str]:
    """Returns why a request failed and what to do, in the words that the service would log."""
    failure = explain(error, proxied=proxied)
    remedy = failure.remedy.replace("[feeds]", f"[{table.partition('.')[0]}]")
    return failure.cause, remedy or general_remedy(failure.cause, table, proxied=proxied)


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def millis(micros: int) -> int:
    return round(micros / MILLISECOND)
