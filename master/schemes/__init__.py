"""The two ways in which a cluster solves with a matrix, and what each takes of it."""
