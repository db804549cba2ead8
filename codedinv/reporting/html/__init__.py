"""A job as one self-contained page."""
