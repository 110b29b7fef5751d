"""The one reader of input files and data frames. Anything ambiguous is an error, never a guess.

Reading has four steps:

1. `formats` turns a file into sheets, each with a header (`header_rows`) and rows of Arrow columns.
2. `layout_detection` works out what kind of table each sheet is, and which column means what.
3. `trade_rows`, `daily_rows` and `reference_rows` parse the cells, with `numbers` and `times`.
4. `trade_sorting` puts the trades of all files in order, and `merging` joins the other data.

`loading` runs these steps.
"""

from feeds.files.loading import LoadedFiles, read, read_each, read_series
from feeds.files.options import ReadOptions, Source

__all__ = ["LoadedFiles", "ReadOptions", "Source", "read", "read_each", "read_series"]
