"""One reader for every input file and data frame. What it cannot be sure of is an error, never a guess."""

from feeds.files.loading import Loaded, read, read_series
from feeds.files.options import ReadOptions, Source

__all__ = ["Loaded", "ReadOptions", "Source", "read", "read_series"]
