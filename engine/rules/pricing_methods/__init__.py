"""The ways to turn trades into live prices.

To add one, write a file here and add its class to `PricingMethod`.
"""

from engine.rules.pricing_methods.ccix import Ccix
from engine.rules.pricing_methods.plain_vwap import PlainVwap
from engine.rules.pricing_methods.venue_median import VenueMedian
from engine.rules.pricing_methods.weighted_parts import WeightedParts

PricingMethod = Ccix | VenueMedian | WeightedParts | PlainVwap
