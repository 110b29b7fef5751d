"""Compiles every loop of a calculation, or loads it from the cache, so that no value has to wait for that."""

from decimal import Decimal
from typing import get_args

from engine.basics.times import DAY, SECOND
from engine.calculator import Calculator, warm_up
from engine.data.trades import Trade, TradeBatch
from engine.definition import Definition
from engine.entries.inputs import Define, Entry, Start, Tick, encode
from engine.rules.pricing_methods import PricingMethod

_TIME = 20_000 * DAY


def compile_loops(calculation: int) -> None:
    """Calculates a value by each pricing method, since an operator can define an index on any at any time."""
    warm_up(calculation)
    indices = [
        Definition(id=f"I{number}", interval="1s", units={"BTC": Decimal(1)}, pricing=method())
        for number, method in enumerate(get_args(PricingMethod))
    ]
    payloads = [encode(Start(False, calculation)), *(encode(Define(index)) for index in indices)]
    payloads.append(TradeBatch.of([Trade(_TIME, "venue", "BTC-USD", 1, 1, 1)]).pack())
    Calculator().apply([*(Entry(_TIME, each) for each in payloads), Entry(_TIME + SECOND, encode(Tick()))])
