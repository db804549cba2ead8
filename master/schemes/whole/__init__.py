"""The paper's scheme: every worker holds the whole matrix, and returns one coded reply."""
