"""Calculates one index from day to day. Live calculation and backtests drive the same `Index`."""

from engine.index.adoption import Holding, adopt
from engine.index.index import Index
from engine.index.state import ROUTINE, IndexState

__all__ = ["ROUTINE", "Holding", "Index", "IndexState", "adopt"]
