"""The ways to find closing prices. To add one, write a file here and add its class to `CloseMethod`."""

from engine.rules.close_methods.last import LastClose
from engine.rules.close_methods.median import MedianClose
from engine.rules.close_methods.official import OfficialClose
from engine.rules.close_methods.plain_vwap import PlainVwapClose
from engine.rules.close_methods.twap import TwapClose
from engine.rules.close_methods.vwap import VwapClose
from engine.rules.close_methods.weighted_minutes import WeightedMinutesClose
from engine.rules.close_methods.weighted_parts import WeightedPartsClose

CloseMethod = (
    VwapClose
    | LastClose
    | OfficialClose
    | MedianClose
    | WeightedMinutesClose
    | WeightedPartsClose
    | PlainVwapClose
    | TwapClose
)
