"""Backtests as users run them: from files or a sample to tables and a report."""
