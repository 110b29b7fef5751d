"""Checks another method's price against the composite, which knows which trades to doubt."""

from engine.basics.decimals import to_decimal
from engine.pricing.price_doubts import INCOMPLETE, NOTABLE_SHIFT, OFF_MARKET, SOUND
from engine.pricing.settings import LivePrice, PriceSource, Pricing


def checked_price(settings: Pricing, source: PriceSource, asset: str, price: float | None) -> LivePrice:
    """Returns a spot price, doubted if it disagrees with the composite. With no `price`, the last trade's."""
    composite = source.composites[asset]
    price = price or max(source.last_trades(asset).values(), default=(0, float(composite.price)))[1]
    return _judged(composite, price, SOUND if settings.agree(price, float(composite.price)) else OFF_MARKET)


def checked_rate(
    source: PriceSource, asset: str, now: int, *, rate: float, without_doubted: float | None, size: float
) -> LivePrice:
    """Returns a rate over a window, doubted if the window lacks trades or doubted trades move the rate."""
    if not without_doubted or abs(rate / without_doubted - 1) > NOTABLE_SHIFT:
        return _judged(source.composites[asset], rate, OFF_MARKET)
    return _judged(
        source.composites[asset], rate, INCOMPLETE if source.lacks_trades(asset, size, now) else SOUND
    )


def _judged(composite: LivePrice, price: float, own_doubt: int) -> LivePrice:
    doubt = composite.doubt or own_doubt
    trusted = (composite.trusted or composite.price) if doubt else None
    return LivePrice(to_decimal(price), composite.last_trade, doubt, trusted)
