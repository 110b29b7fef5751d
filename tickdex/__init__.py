"""Tickdex: a real-time index engine."""
