"""The screens that assets must pass, in order. To add one, write a file here and add it to `Screen`."""

from engine.rules.screens.exclude import Exclude
from engine.rules.screens.history import History
from engine.rules.screens.largest import Largest
from engine.rules.screens.listed import Listed
from engine.rules.screens.market_cap import MinimumMarketCap
from engine.rules.screens.persistence import Persistence
from engine.rules.screens.priced import Priced
from engine.rules.screens.rank_range import RankRange
from engine.rules.screens.shortlist import Shortlist
from engine.rules.screens.sum_of_ranks import SumOfRanks
from engine.rules.screens.threshold import Threshold
from engine.rules.screens.volume import MinimumVolume

Screen = (
    Listed
    | Exclude
    | Priced
    | MinimumMarketCap
    | MinimumVolume
    | Threshold
    | History
    | Persistence
    | Largest
    | RankRange
    | Shortlist
    | SumOfRanks
)
