"""One index from day to day. Live calculation and backtests drive the same `Index`."""

from msgspec import Struct


class IndexState(Struct):
    pass
