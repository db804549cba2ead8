"""What master, workers and clients agree on."""
