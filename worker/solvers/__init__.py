"""Direct and iterative solvers for a block of columns."""
