"""The doubts that a live price can have, as the numbers that the compiled code and checkpoints hold."""

from engine.data.doubts import Doubt, Flag

SOUND, DISPUTED, JUMP, DOUBTED_RATE, OLD_RATE, OFF_MARKET, OLD_PRICE, INCOMPLETE = STATES = range(8)

NOTABLE_SHIFT = 0.001  # Doubted trades that move an average by more than this put it in doubt.

FLAGS_AND_REASONS: dict[int, tuple[Flag, str]] = {
    DISPUTED: ("disputed", "The venues disagree about the price of {}."),
    JUMP: ("jump", "The only market of {} has jumped, and has not yet stayed at its new price."),
    DOUBTED_RATE: ("disputed", "Most of the price of {} is converted at a rate that is in doubt."),
    OLD_RATE: ("stale", "Most of the price of {} is converted at a rate that has stopped trading."),
    OFF_MARKET: ("disputed", "The price of {} is moved by trades that are far from the rest of the market."),
    OLD_PRICE: ("stale", "{} has not traded lately."),
    INCOMPLETE: ("partial", "The price of {} is made of a window whose trades did not all come in time."),
}


def price_doubt(asset: str, state: int) -> Doubt:
    flag, reason = FLAGS_AND_REASONS[state]
    return Doubt(flag, asset, reason.format(asset))
