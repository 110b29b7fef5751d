"""The known versions of the calculation. Each span of a log is recalculated by the one that published it."""

import math
from dataclasses import dataclass

from engine.basics.errors import NewerFormatError
from engine.calculator.calculation_1.closes import PunctualCloser
from engine.calculator.calculation_1.first_trades import TrustsFirstTrades
from engine.calculator.calculation_1.index import FirstIndex
from engine.calculator.calculation_1.outliers import MajorityTable
from engine.calculator.calculation_1.splits import WithoutSplits
from engine.calculator.calculation_1.statuses import WithoutFlags
from engine.calculator.index_runner import IndexRunner
from engine.entries.inputs import NEWEST_CALCULATION
from engine.index import Index
from engine.pricing.composite_prices import CompositePrices


@dataclass(frozen=True)
class Calculation:
    """The classes that make up one version. An earlier version has subclasses for those that have changed."""

    number: int
    composites: type[CompositePrices] = CompositePrices
    index: type[Index] = Index
    runner: type[IndexRunner] = IndexRunner
    advises: bool = True  # Whether it gives the notices of advice.py.
    keeps_owed_close: bool = True  # Whether a day still closes if its new closing time has passed.


class _Table1(MajorityTable):
    """The market table of calculation 1, put together from its differences."""

    most_dense_assets = math.inf  # Release 0.1.0 can read the buckets only in their dense form.


class _Prices1(WithoutSplits):
    """The composite prices of calculation 1, put together from its differences."""

    table_type = _Table1


class _Runner1(WithoutFlags, TrustsFirstTrades):
    """The index runner of calculation 1, put together from its differences."""

    closer_type = PunctualCloser


NEWEST = Calculation(NEWEST_CALCULATION)
_EARLIER = [
    Calculation(
        1, composites=_Prices1, runner=_Runner1, advises=False, keeps_owed_close=False, index=FirstIndex
    )
]


def calculation(number: int) -> Calculation:
    for known in (*_EARLIER, NEWEST):
        if known.number == number:
            return known
    raise NewerFormatError("The log's calculation", number, NEWEST.number)


def warm_up(number: int = NEWEST.number) -> None:
    """Compiles a calculation's loops, or loads them from the cache, so that the first trade does not wait."""
    calculation(number).composites.compile()
