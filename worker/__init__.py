"""The worker daemon and its compute process."""
