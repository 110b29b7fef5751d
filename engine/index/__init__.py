"""One index from day to day. Live calculation and backtests drive the same `Index`."""

from engine.index.index import ROUTINE, Index
from engine.index.starts import Holding, adopt
from engine.index.state import IndexState

__all__ = ["ROUTINE", "Holding", "Index", "IndexState", "adopt"]
