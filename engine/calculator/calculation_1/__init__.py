"""What calculation 1, the calculation of release 0.1.0, does differently. There is one file for each
difference.

Nothing here may change what it calculates, since the archives of that release are verified with it.
"""
