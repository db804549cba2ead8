"""The one door for dense arrays, whether a reader opened them or the user did.

`libraries` says what an array's library knows about it, as an `Origin`. `StoredArray` turns that
into the matrix that is meant.
"""
