"""What master, workers and clients share: all that they must agree on, and `host`."""
