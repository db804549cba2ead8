"""Running one round on the workers: dealing rows, who holds what, and whom to blame."""
