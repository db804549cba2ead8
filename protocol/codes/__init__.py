"""The codes, as pure numpy: no sockets, no clock."""
