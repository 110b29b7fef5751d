"""The rows of the arrays that the compiled code works on. Checkpoints hold some of them as bytes."""

import numpy as np

# What became of a trade. UNUSED is a market that these settings do not cover.
VERDICTS = ("accepted", "bad", "future", "late", "duplicate", "no_rate", "excluded")
ACCEPTED, BAD, FUTURE, LATE, DUPLICATE, NO_RATE, EXCLUDED, UNUSED = range(8)

# The `quote` of a market that needs no conversion. Asset numbers are unsigned, which spares each look-up a
# test for a negative index.
DIRECT = 2**32 - 1
LARGEST = 1e30  # No real price or size comes near it, and products of such numbers stay finite.

# The stored parts are those of checkpoint format 1, and what format 2 adds.
STORED_MARKET = np.dtype(
    [
        ("last_price", "<f8"),
        ("last_time", "<i8"),
        ("volume", "<f8"),
        ("warm_at", "<i8"),  # The time from which `volume` covers its whole period.
        # How the market counted in the current composite.
        ("price", "<f8"),
        ("penalty", "<f8"),
        ("counted_volume", "<f8"),
        ("outlier", "<i8"),
    ]
)
# The time of the market's first trade that disagreed with the anchor, or 0 while it agrees.
MARKET_STANDING = np.dtype([("off_since", "<i8")])
MARKET = np.dtype([*STORED_MARKET.descr, *MARKET_STANDING.descr, ("weight", "<f8"), ("vote", "<f8")])

STORED_ASSET = np.dtype([("price", "<f8"), ("time", "<i8"), ("last_trade", "<i8")])
ASSET_STANDING = np.dtype(
    [
        ("trusted", "<f8"),  # The last undoubted price, which converts the markets quoted in this asset.
        ("doubt", "<i8"),
        ("jumped_at", "<i8"),
    ]
)
ASSET = np.dtype([*STORED_ASSET.descr, *ASSET_STANDING.descr])

LINK = np.dtype([("key", "<i8"), ("venue", "<i8"), ("asset", "<u4"), ("quote", "<u4"), ("admit", "<i8")])
CLOCK = np.dtype([("hour", "<i8"), ("second", "<i8"), ("room", "<i8")])
RULES = np.dtype(
    [
        (name, "<i8")
        for name in ("max_ahead", "max_late", "memory", "penalty_step", "reanchor", "confirm_after")
    ]
    + [("outlier_ratio", "<f8"), ("max_venue_weight", "<f8")]
)
# The result of one trade. `price` is its own, converted. The rest is its asset's state after it.
OUTCOME = np.dtype(
    [("verdict", "<i8"), ("price", "<f8"), ("composite", "<f8"), ("doubt", "<i8"), ("last_trade", "<i8")]
)
