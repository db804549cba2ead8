"""Excel workbooks. A sheet is read by the same rules as a text table."""
