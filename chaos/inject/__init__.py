"""Doing the faults: the cluster under test, its proxies, signals and lying workers."""
