"""The split scheme: workers eliminate on coded shares, and the master keeps the factors."""
