"""The calculator, which folds log entries into published messages."""

from engine.calculator.calculations import warm_up
from engine.calculator.calculator import Calculator

__all__ = ["Calculator", "warm_up"]
