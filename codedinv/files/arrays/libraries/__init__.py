"""What each library knows about its arrays. Whoever has such an array has imported its library."""
