"""Conjugate gradients and steepest descent, for many columns at once."""
