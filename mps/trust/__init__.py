"""Decide: verify and make signatures, accept or refuse a document. The time is always an argument."""
