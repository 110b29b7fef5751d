"""Checks that find evidence against daily data and events.

No check reads anything dated after the day that it is asked about. How long a doubt lasts is decided in
`engine.index.data_checks`. In these files, `cum` is the last price before an ex-date and `ex` the first from
it on, and a "move" is a ratio of two prices.
"""
