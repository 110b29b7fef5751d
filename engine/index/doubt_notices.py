"""Words the notices about suspicions. Each gives the evidence, the consequence and the remedy."""

import datetime as dt

from engine.rules.checks.suspicion import Check, Suspicion

_IF_WRONG: dict[Check, str] = {
    "price": "If the price is wrong, correct its row; if a split or another event is missing, add it.",
    "event": "If the data is wrong, correct the event or the prices.",
    "unapplied": "Recalculate the closes since then with the right event.",
    "supply": "If the supply or market cap is wrong, correct its row.",
    "rate": "If the rate is wrong, correct it.",
    "old-rate": "Load newer rates, or raise checks.rate_days.",
    "funding": "If the rate is wrong, correct it; rates must be in per cent.",
    "dates": "If so, date the rows in the exchange's own time zone.",
    "review": "Correct the review's data, and recalculate the closes since then.",
    "close": "If that close is wrong, correct it.",
}


def raised(suspicion: Suspicion) -> str:
    return f"{suspicion.reason} The levels that rest on it are suspect. {_remedy(suspicion)}"


def read_by_review(suspicion: Suspicion, review: dt.date, rebalance: dt.date) -> str:
    return (
        f"{suspicion.reason} The review of {review} rests on it, so unless it is corrected before the close "
        "of "
        f"{rebalance}, levels are suspect from then until the next rebalance. {_remedy(suspicion)}"
    )


def lasting(suspicion: Suspicion) -> str:
    return f"{suspicion.reason} All later levels are suspect. {_remedy(suspicion)}"


def ended(suspicion: Suspicion, why: str) -> str:
    return f"The doubt about {suspicion.asset} on {suspicion.date} has ended: {why}."


def standing_still(reason: str, asset: str) -> str:
    return (
        f"{reason} Closes are stale as long as that lasts. If {asset} was renamed, swapped or delisted, add "
        "that "
        "event; if its price is meant to stay the same, raise checks.still_rows."
    )


def _remedy(suspicion: Suspicion) -> str:
    # Confirming a true event that the holdings lack would only hide that they are wrong.
    right = (
        "Only if the holdings are right as they are"
        if suspicion.check == "unapplied"
        else "If the data is right"
    )
    return (
        f"{_IF_WRONG[suspicion.check]} {right}, add an event of kind confirm for {suspicion.asset} "
        f"on {suspicion.date}."
    )
