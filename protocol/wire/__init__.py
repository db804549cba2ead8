"""Messages, and the encrypted connections that carry them."""
