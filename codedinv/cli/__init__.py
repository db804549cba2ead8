"""The command line: one module for each command, and the parsing that they share."""
