"""One module for each file format that is not a table of text, with its reader and writer."""
