"""Step 3: the rows and columns of labels are told from the data, and taken off."""
