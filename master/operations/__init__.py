"""Each operation as a plan: a generator that yields rounds for the workers, and gives a result."""
