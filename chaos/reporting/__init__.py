"""A chaos run as text and as a page."""
