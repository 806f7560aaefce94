"""HTTP over a snapshot."""
