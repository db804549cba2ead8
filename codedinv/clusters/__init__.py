"""Clusters that the library starts by itself, and that end with the user's program."""
