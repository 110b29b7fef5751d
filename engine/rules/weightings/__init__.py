"""The ways to weight the selected assets. To add one, write a file here and add it to `Weighting`."""

from engine.rules.weightings.capped import Capped
from engine.rules.weightings.damped import Damped
from engine.rules.weightings.dated_weights import DatedWeights
from engine.rules.weightings.equal import Equal
from engine.rules.weightings.fixed import Fixed
from engine.rules.weightings.inverse_volatility import InverseVolatility
from engine.rules.weightings.market_cap import MarketCap
from engine.rules.weightings.momentum import Momentum
from engine.rules.weightings.price import PriceWeighted
from engine.rules.weightings.proportional import Proportional
from engine.rules.weightings.square_root import SquareRoot

Weighting = (
    Fixed
    | Equal
    | MarketCap
    | Capped
    | Proportional
    | SquareRoot
    | Damped
    | InverseVolatility
    | Momentum
    | DatedWeights
    | PriceWeighted
)
