"""What makes a result right: scaling, the checks with their tolerances, and refinement."""
