"""Check a metadata service from outside, as its clients see it."""
