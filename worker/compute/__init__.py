"""The processes that compute for a worker daemon, and what they hold for each job."""
