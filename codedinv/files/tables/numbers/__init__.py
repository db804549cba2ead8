"""Step 4: the cells that remain become a matrix, as a grid, a triangle or a list of entries."""
