"""A job on a terminal: its progress while it runs, and its summary when it ends."""
