"""The inverse of a square matrix, or a solve with one, whichever scheme solves the columns."""
