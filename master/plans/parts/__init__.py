"""What people want of an inverse without all of it: some entries, or the determinant."""
