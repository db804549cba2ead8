"""A list of entries: on each line a row, a column and a value."""
