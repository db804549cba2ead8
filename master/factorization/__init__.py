"""A square matrix as the cluster holds it, what is known of it, and when to factor it again."""
