"""Findings about metadata. A rule only reports; what follows from a finding is for the caller to decide."""
