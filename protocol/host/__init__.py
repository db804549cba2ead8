"""The machine that a daemon runs on: its limits, processes, logs and health file."""
