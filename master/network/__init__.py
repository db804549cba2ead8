"""The master's sockets: who may connect, carrying messages, and the metrics endpoint."""
