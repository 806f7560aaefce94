"""Signed files into prepared answers."""
