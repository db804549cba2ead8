"""Least squares of minimum norm. A wide matrix is solved through its tall conjugate transpose."""
