"""Running the split scheme: feeding each share its steps, and collecting slices from any k."""
