"""What the master remembers: the workers it has met, and each job's history."""
