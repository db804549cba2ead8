"""Changing the units of rows and columns by powers of two, which rounds nothing."""
