"""Messages, the encrypted channel and keys."""
