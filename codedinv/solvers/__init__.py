"""Solving on one machine: for workers, and for the master with a tall matrix's small factor."""
