"""Which labels are the same, and what that says of the rows that go together."""
