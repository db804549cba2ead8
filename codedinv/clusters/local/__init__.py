"""A cluster on this machine, and the supervisor that starts and ends its daemons."""
