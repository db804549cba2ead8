"""What the relay saves: bytes through the master, and time on links of limited speed."""
