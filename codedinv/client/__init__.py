"""From the user's objects to a request, the session that carries it, and the clients."""
