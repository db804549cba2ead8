"""The master daemon. `daemon` owns the clock and the threads; the folders hold its logic."""
