"""The small rules that a definition is made of. Each reads like its passage in an index guide."""
