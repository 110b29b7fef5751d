"""The ways in: venues, files and reference data."""
