"""From trades to one price an asset: composites, VWAP windows and fixings."""
