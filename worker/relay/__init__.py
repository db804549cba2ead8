"""Passing panels between workers. Only `links.py` has sockets or a clock."""
