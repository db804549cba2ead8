"""Key files, and the certificate authority that issues and revokes them."""
