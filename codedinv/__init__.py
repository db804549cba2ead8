"""Coded matrix inversion."""
