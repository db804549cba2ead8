"""Step 2: the table is told from its titles, its notes and any other tables."""
