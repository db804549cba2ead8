"""What the master and the workers agree on for relaying: the pieces of a panel, and their room."""
