"""Backtests: the same `Index` as live, closed on each day's rows of daily data."""

from engine.backtest.daily_run import Backtest, DailyClose, run

__all__ = ["Backtest", "DailyClose", "run"]
