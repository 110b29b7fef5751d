"""Calculation 1 has no flags. A level is stale if any component is, however small its weight."""

from engine.calculator.index_runner import IndexRunner
from engine.calculator.live_index import Standing
from engine.calculator.valuation import Basis, Valuation


class WithoutFlags(IndexRunner):
    """A runner that publishes a status without flags or doubts."""

    def standing(self, valuation: Valuation, basis: Basis, *, closing: bool = False) -> Standing:
        return Standing("stale" if basis.stale else "ok")
