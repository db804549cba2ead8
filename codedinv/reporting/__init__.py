"""Showing a job to a person. The wording that both media share is in `phrases`."""
