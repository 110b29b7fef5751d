"""The small rules that a definition is made of. Each should read like its passage in an index guide."""
