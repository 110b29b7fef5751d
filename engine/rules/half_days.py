"""Looks up the days on which an exchange closes early, in the holidays package."""

import re
from functools import cache

from engine.rules.calendar import WRITTEN_YEARS

# The time zone and usual closing time of each exchange whose early closes the package knows.
_EXCHANGES = {
    **dict.fromkeys(("XNYS", "NYSE", "XNAS", "NASDAQ"), ("America/New_York", "16:00")),
    **dict.fromkeys(("XTSE", "TSX"), ("America/Toronto", "16:00")),
    **dict.fromkeys(("XLON", "LSE"), ("Europe/London", "16:30")),
    **dict.fromkeys(("XMAD", "BME"), ("Europe/Madrid", "17:30")),
    "XSTO": ("Europe/Stockholm", "17:30"),
}
_CLOSING_TIME = re.compile(r"close at (\d\d?):(\d\d)")


def half_days(centres: tuple[str, ...], zone: str, time: str) -> tuple[str, ...]:
    """Returns the half days of an index that follows one exchange's calendar and closing time.

    Any other index has none.
    """
    if len(centres) == 1 and _EXCHANGES.get(centres[0]) == (
        zone,
        time.removesuffix(":00") if len(time) > 5 else time,
    ):
        return _look_up(centres[0])
    return ()


@cache
def _look_up(exchange: str) -> tuple[str, ...]:
    import holidays  # Slow to import, and many indices have no calendar.

    found = holidays.financial_holidays(
        exchange, years=WRITTEN_YEARS, categories="half_day", language="en_US"
    )
    lines = []
    for day, name in sorted(found.items()):
        if clock := _CLOSING_TIME.search(name):
            hour = int(clock[1]) + (12 if int(clock[1]) < 9 else 0)  # "1:00pm"
            lines.append(f"{day} {hour:02}:{clock[2]}")
    return tuple(lines)
