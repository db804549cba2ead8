"""What several formats need: records, triangles, named variables and optional libraries."""
