"""The `tickdex` command, with one socket for each of Binance's markets, as if each were a venue."""

from feeds.venues.binance import Binance
from tickdex.cli import main

Binance.markets_per_socket = 1
main()
