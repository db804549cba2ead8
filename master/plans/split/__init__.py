"""The split scheme's mathematics on the master: the factors, and when the scheme is worth using."""
