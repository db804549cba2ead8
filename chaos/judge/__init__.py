"""The verdict: what was seen during each job, and whether it broke a promise."""
