"""The worker daemon, which talks to the master and leaves the arithmetic to `compute`."""
