"""Chaos against a cluster that is already running."""
