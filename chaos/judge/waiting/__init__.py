"""The promise that up to s faults cost no waiting, judged from the master's record of its tasks.

A job that waits still ends with the right answer, and how long it took depends on the machine. So
the evidence is what the master did and in which order, never how long the job took.
"""
