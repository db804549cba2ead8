"""Every test of a reply or a result, each with the reason for its tolerance."""
