"""Large files, read and written a panel at a time so that they never have to fit in memory."""
