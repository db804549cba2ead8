"""The mathematics of each operation: what it asks of the workers, round by round."""
