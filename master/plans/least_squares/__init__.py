"""Pseudoinverses and least-squares solves: in one round, or through the Gram matrix."""
