"""The rules that derive an index from an underlying one.

To add one, write a file here and give it a key in `Definition`.
"""
