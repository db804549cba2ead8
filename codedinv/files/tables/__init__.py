"""Tables as people write them, in text or in a sheet: cells, labels and numbers."""
