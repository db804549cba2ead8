"""Showing a job to a person."""
