"""Step 1: lines of text become rows of cells, cut to the range that was asked for."""
