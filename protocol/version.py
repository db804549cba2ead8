"""The release, and the version of the wire protocol that it speaks."""

RELEASE = "0.3.0"
PROTOCOL_VERSION = 5
