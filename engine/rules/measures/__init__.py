"""The measures by which assets are ranked, screened and weighted.

To add one, write a file here and add its class to `Measure`.
"""

from engine.rules.measures.lowest_price import LowestPrice
from engine.rules.measures.market_cap import CurrentMarketCap
from engine.rules.measures.mean_market_cap import MeanMarketCap
from engine.rules.measures.mean_volume import MeanVolume
from engine.rules.measures.median_turnover import MedianTurnover
from engine.rules.measures.median_volume import MedianVolume
from engine.rules.measures.smoothed_market_cap import SmoothedMarketCap
from engine.rules.measures.supply_value import SupplyValue
from engine.rules.measures.turnover import Turnover

Measure = (
    CurrentMarketCap
    | MeanMarketCap
    | SmoothedMarketCap
    | SupplyValue
    | MeanVolume
    | MedianVolume
    | Turnover
    | MedianTurnover
    | LowestPrice
)
