"""Jobs from submission to answer: the queue, its limits, and which job runs."""
